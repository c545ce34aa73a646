//! Exact profiles: how often each instruction ran, in which calls, and what it cost on the timing model.

mod formats;
pub(crate) mod model;

pub use formats::AnnotationError;
pub(crate) use formats::to_json;
pub use model::Profile;
pub(crate) use model::{Metric, function_label};
