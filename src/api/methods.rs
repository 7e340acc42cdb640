//! The methods that several builders have. They are macros, since a program would have to import a trait.

/// The methods that say how files are read, for a builder whose method `reading` gives its `ReadingArgs`.
macro_rules! reading_methods {
    () => {
        /// The format of the files. By default it is told from their names and first bytes.
        pub fn input_format(mut self, format: $crate::InputFormat) -> Self {
            self.reading().input_format = format;
            self
        }

        /// The field or column that holds a record's text. The default is `text`. It may be nested, as `a.b`,
        /// and lead through lists, as `messages[].content`, whose strings are joined by newlines. Once a field
        /// is named, a file of no known kind is read as JSON Lines.
        ///
        /// A second call replaces the first. To join several fields, use [`fields`](Self::fields).
        pub fn field(self, name: impl Into<String>) -> Self {
            self.fields([name])
        }

        /// Like [`field`](Self::field), for several fields. A record's text is their strings, joined by newlines.
        pub fn fields(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
            self.reading().field = names.into_iter().map(Into::into).collect();
            self
        }

        /// The field or column that names a document. The default is `id`.
        pub fn id_field(mut self, name: impl Into<String>) -> Self {
            self.reading().id_field = Some(name.into());
            self
        }

        /// The token that ends each document of a token file. By default a build's tokens have no
        /// documents, and queries have their index's separator.
        pub fn separator(mut self, token: u32) -> Self {
            self.reading().separator = Some(Separator::Token(token));
            self
        }

        /// Says that token files have no documents, so that [`Dups::write`](crate::Dups::write) may cut
        /// them anywhere.
        pub fn no_separator(mut self) -> Self {
            self.reading().separator = Some(Separator::None);
            self
        }

        /// Whether a broken record is an empty document. By default it is an error.
        pub fn skip_bad(mut self, skip: bool) -> Self {
            self.reading().skip_bad = skip;
            self
        }

        /// Adds a glob that a file of a folder must match: by its name, or with a slash by its path.
        pub fn include(mut self, glob: impl Into<String>) -> Self {
            self.reading().include.push(glob.into());
            self
        }

        /// Adds a glob that leaves files of a folder out.
        pub fn exclude(mut self, glob: impl Into<String>) -> Self {
            self.reading().exclude.push(glob.into());
            self
        }
    };
}

/// The methods that say which symbols the inputs become, for a builder that has `reading_methods` and makes a text.
macro_rules! symbol_methods {
    () => {
        /// Takes the documents' tokens in place of their bytes. `name_or_path` is a `tokenizer.json`, a model's
        /// folder, or a model on the Hugging Face hub. This needs the feature `tokenizer`.
        pub fn tokenizer(mut self, name_or_path: impl Into<std::path::PathBuf>) -> Self {
            self.reading().tokenizer = Some(name_or_path.into());
            self
        }

        /// Whether FASTA and FASTQ keep their lower-case letters. By default they are folded.
        pub fn keep_case(mut self, keep: bool) -> Self {
            self.reading().keep_case = keep;
            self
        }
    };
}

/// The methods that every job has, for a builder with a lifetime `'a` and the fields `args` and `runner`.
macro_rules! runner_methods {
    () => {
        /// The peak resident bytes of the whole process, with all that it holds already. The
        /// default is 512 MiB more than the process holds when the job starts.
        pub fn memory(mut self, bytes: u64) -> Self {
            self.args.resources.memory = Some(Size(bytes));
            self
        }

        /// The number of worker threads. The default is the number of cores that the process may use.
        pub fn threads(mut self, threads: usize) -> Self {
            self.args.resources.threads = Some(threads.max(1));
            self
        }

        /// Adds a folder for scratch. The default is the array's folder.
        pub fn scratch(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
            self.args.resources.scratch.push(folder.into());
            self
        }

        /// The most bytes of scratch at once. The default is 8 for each symbol.
        pub fn max_scratch(mut self, bytes: u64) -> Self {
            self.args.resources.max_scratch = Some(Size(bytes));
            self
        }

        /// How scratch is coded. The default is whichever coding is fastest on the disk.
        pub fn compress(mut self, how: $crate::Compress) -> Self {
            self.args.resources.compress = how;
            self
        }

        /// Calls `callback` a few times a second from another thread, and last with the fraction 1
        /// if the job succeeds.
        pub fn on_progress(mut self, callback: impl FnMut($crate::Progress) + Send + 'a) -> Self {
            self.runner.on_progress = Some(Box::new(callback));
            self
        }

        /// Calls `callback` with each phase, notice and warning as it comes, from any thread. The
        /// job waits until `callback` returns.
        pub fn on_event(mut self, callback: impl FnMut($crate::Event) + Send + 'a) -> Self {
            self.runner.on_event = Some(Box::new(callback));
            self
        }

        /// Once `flag` is set, the job ends with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped).
        /// A build or a search for repeats can then be resumed.
        pub fn cancel_on(mut self, flag: std::sync::Arc<std::sync::atomic::AtomicBool>) -> Self {
            self.runner.stop = flag;
            self
        }
    };
}

/// The methods of a job that can be resumed, for a builder with a field `args`.
macro_rules! resume_methods {
    () => {
        /// Keeps the state in this folder, synced after every step. The default is the first scratch
        /// folder.
        pub fn checkpoint(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
            self.args.resume.checkpoint = Some(folder.into());
            self
        }

        /// Whether an earlier run's state is discarded. By default the job resumes from it.
        pub fn restart(mut self, restart: bool) -> Self {
            self.args.resume.restart = restart;
            self
        }

        /// Also writes a report of time, memory and I/O, as JSON. For a build, the file holds its
        /// [`Report`](crate::Report).
        pub fn stats(mut self, path: impl Into<std::path::PathBuf>) -> Self {
            self.args.resume.stats = Some(path.into());
            self
        }
    };
}
