//! The macro that declares a struct of arguments for all front ends at once.

/// The arguments of a call, by name. The Python extension implements this.
#[cfg(feature = "cli")]
pub trait Keywords {
    type Error;
}

/// A value that can be read from the keywords `K`. The Python extension implements this for the type of each
/// field, and `arguments!` implements it for the structs.
#[cfg(feature = "cli")]
pub trait FromKeywords<K: Keywords>: Sized {
    /// Reads the keyword `name`. A struct ignores `name`, and reads one keyword for each of its fields.
    fn from_keywords(keywords: &K, name: &str) -> Result<Self, K::Error>;
}

/// Declares a struct with public fields. With the feature `cli`, the struct derives `clap::Args` and implements
/// `FromKeywords`. Without the feature, all attributes are left out, since they are clap's.
///
/// A field's `Default` must equal the default of its flag.
macro_rules! arguments {
    (
        $(#[$outer:meta])*
        pub struct $name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty,)* }
    ) => {
        #[derive(Clone, Debug, Default)]
        #[cfg_attr(feature = "cli", derive(clap::Args), $($outer),*)]
        pub struct $name {
            $(#[cfg_attr(feature = "cli", $($attribute),*)] pub $field: $type,)*
        }

        #[cfg(feature = "cli")]
        impl<K: super::declare::Keywords> super::declare::FromKeywords<K> for $name
        where
            $($type: super::declare::FromKeywords<K>,)*
        {
            fn from_keywords(keywords: &K, _: &str) -> std::result::Result<Self, K::Error> {
                use super::declare::FromKeywords;
                Ok(Self { $($field: FromKeywords::from_keywords(keywords, stringify!($field))?,)* })
            }
        }
    };
}

pub(super) use arguments;
