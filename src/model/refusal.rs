//! Why input was not accepted.

use std::fmt;

/// The sort of a refusal. Each has a gRPC status code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalKind {
    /// The input is wrong, whatever the state.
    Invalid,
    /// It names something that does not exist.
    NotFound,
    /// It is past a stated limit.
    OverLimit,
    /// It is well formed, but the present state does not allow it.
    Precondition,
    /// The server cannot take it now, and the same call may work later.
    Unavailable,
    /// It was overtaken by events, and should be begun again.
    Aborted,
    /// A fault in xhaul itself.
    Internal,
}

/// A refused input: the field at fault, what is wrong with its value, and the remedy.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub kind: RefusalKind,
    /// A path such as `demands[3].task.cpu`. Empty if no one field is at fault.
    pub field: String,
    pub message: String,
}

impl Refusal {
    pub fn new(kind: RefusalKind, field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { kind, field: field.into(), message: message.into() }
    }

    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(RefusalKind::Invalid, field, message)
    }

    /// `what` is the sort of thing that `name` was meant to be.
    pub fn unknown(field: impl Into<String>, what: &str, name: &str) -> Self {
        let name: String = name.chars().take(super::limits::NAME_BYTES).collect();
        Self::new(
            RefusalKind::NotFound,
            field,
            format!("there is no {what} {name:?}; check the id, or add it first"),
        )
    }

    pub fn over_limit(field: impl Into<String>, what: &str, count: usize, limit: usize) -> Self {
        Self::new(RefusalKind::OverLimit, field, format!("{count} {what} is past the limit of {limit}"))
    }

    /// Puts the path of the enclosing field in front.
    pub fn within(mut self, parent: impl fmt::Display) -> Self {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        self.field = format!("{parent}{dot}{}", self.field);
        self
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.field.is_empty() {
            f.write_str(&self.message)
        } else {
            write!(f, "{}: {}", self.field, self.message)
        }
    }
}

impl std::error::Error for Refusal {}

/// Builds a refusal's field path on the way out, so that accepted input pays nothing for it.
pub trait Within: Sized {
    fn within(self, field: &str) -> Self;
    fn within_item(self, list: &str, index: usize) -> Self;
}

impl<T> Within for Result<T, Refusal> {
    fn within(self, field: &str) -> Self {
        self.map_err(|refusal| refusal.within(field))
    }

    fn within_item(self, list: &str, index: usize) -> Self {
        self.map_err(|refusal| refusal.within(format_args!("{list}[{index}]")))
    }
}
