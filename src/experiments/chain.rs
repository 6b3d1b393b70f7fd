use anyhow::Result;

use super::{Effort, Figure};

pub(super) fn figures(_effort: Effort) -> Result<Vec<Figure>> {
    Ok(Vec::new())
}
