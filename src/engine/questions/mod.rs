//! The questions that operators ask. Each is answered from a snapshot, with the live state untouched.

mod explain;
mod what_if;

pub use explain::{Explanation, explain};
pub use what_if::{Impact, WhatIf, audit, what_if};
