//! Text and YAML as people save them, with errors that name the file, line and cause.
//!
//! Configs, maps and DBC files all come in through here. This crate knows nothing of what they
//! mean.

mod node;
mod report;
mod text;
mod yaml;

pub use node::{Mapping, Node, seconds_in};
pub use report::{Diagnostic, Place, Report, Severity, printable, suggestion};
pub use text::{read_text, read_text_or_gbk};
pub use yaml::{Document, MAX_YAML_BYTES};
