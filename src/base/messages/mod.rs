//! Findings and faults as values, and their words. No other part of the library names an option in its text.

/// Defines an enum of messages, the class of each, and its text. A text marks an option as `‹--name›` or
/// `‹--name value›`, so that it can be spelled for the reader.
macro_rules! messages {
    ($(#[$doc:meta])* $name:ident in $class:ident {$($group:ident {
        $($variant:ident $({ $($field:ident: $type:ty),* })? => ($($text:tt)*),)*
    })*}) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(not(all(feature = "cli", feature = "gpu", feature = "hdf5")), allow(dead_code))]
        pub(crate) enum $name {
            $($($variant $({ $($field: $type),* })?,)*)*
        }

        impl $name {
            pub fn class(&self) -> $class {
                match self { $($(Self::$variant { .. })|* => $class::$group,)* }
            }

            pub(super) fn marked(&self) -> String {
                match self { $($(Self::$variant $({ $($field),* })? => format!($($text)*),)*)* }
            }

            pub fn spelled(&self, spelling: super::spelling::Spelling) -> String {
                spelling.apply(&self.marked())
            }
        }
    };
}

mod faults;
mod findings;
mod phrases;
mod spelling;

pub use faults::ErrorKind;
pub(crate) use faults::Fault;
pub(crate) use findings::{Finding, Severity};
pub(crate) use phrases::{Bytes, Cause, Economy, GpuTrouble, Place, ScratchTrouble, Share};
pub use spelling::Spelling;
