fn main() -> std::process::ExitCode {
    sufflux::cli::main()
}
