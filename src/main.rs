fn main() -> std::process::ExitCode {
    sufflux::internal::run_command(std::env::args_os().collect()).into()
}
