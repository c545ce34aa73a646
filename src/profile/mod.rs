//! Exact profiles: how often each instruction ran, in which calls, and what it cost on the timing model.

mod analysis;
pub(crate) mod data;
mod formats;
mod record;
mod run;

pub use data::Profile;
pub(crate) use data::{Metric, function_label};
pub use formats::AnnotationError;
pub(crate) use formats::serialize_entries;
pub use run::Profiling;
