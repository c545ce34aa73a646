//! The macro that turns one declaration of each setting into its field, its default and its entry in the list of settings.

/// Declares [`Machine`](super::Machine) and [`SECTIONS`](super::SECTIONS). Sections that are listed together share a type.
macro_rules! settings {
    ($($(#[doc = $about:literal] $section:ident),+: $type:ident $fields:tt)*) => {
        /// A processor and its memory. The default is the machine of the FastSim paper.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Machine {
            $($(#[doc = $about] pub $section: $type,)+)*
        }

        $(settings!(@section_type $type [$($about)+] $fields);)*

        impl Default for Machine {
            fn default() -> Self {
                Self { $($($section: settings!(@default $type $fields),)+)* }
            }
        }

        /// Every setting, by section.
        pub const SECTIONS: &[Section] = &[$($(Section {
            name: stringify!($section),
            meaning: $about.trim_ascii(),
            settings: settings!(@list $section $fields),
        },)+)*];
    };
    (@section_type $type:ident [$about:literal $($others:literal)*] {
        $(#[doc = $meaning:literal] $name:ident $(as $own:ident)?: $values:expr => $default:expr,)*
    }) => {
        #[doc = $about]
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $type {
            $(#[doc = $meaning] pub $name: settings!(@field_type $($own)?),)*
        }
    };
    (@field_type) => { u32 };
    (@field_type $own:ident) => { $own };
    (@default $type:ident {
        $(#[doc = $meaning:literal] $name:ident $(as $own:ident)?: $values:expr => $default:expr,)*
    }) => {
        $type { $($name: $default,)* }
    };
    (@list $section:ident {
        $(#[doc = $meaning:literal] $name:ident $(as $own:ident)?: $values:expr => $default:expr,)*
    }) => {
        &[$(Setting {
            key: concat!(stringify!($section), ".", stringify!($name)),
            meaning: $meaning.trim_ascii(),
            values: $values,
            read: |machine| machine.$section.$name.into(),
            write: |machine, value| machine.$section.$name = Numbered::from_number(value),
        },)*]
    };
}

pub(super) use settings;
