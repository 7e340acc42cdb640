//! The methods that say how files are read, for a builder with a method `reading`.

macro_rules! reading_methods {
    () => {
        /// The default goes by the files' names and first bytes.
        pub fn input_format(mut self, format: $crate::InputFormat) -> Self {
            self.reading().format = format;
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
            let reading = self.reading();
            (reading.fields, reading.field_given) = (Reading::default().fields, false);
            names.into_iter().for_each(|name| reading.name_field(name.into()));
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
            self.reading().name_separator(Some(token));
            self
        }

        /// Says that token files have no documents, so that [`Dups::write`](crate::Dups::write) may cut
        /// them anywhere.
        pub fn no_separator(mut self) -> Self {
            self.reading().name_separator(None);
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
