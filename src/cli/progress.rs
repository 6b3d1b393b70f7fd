//! A search's progress on the terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::model::{Score, figure};

/// One line on standard error, shown only if that is a terminal, and cleared when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(message: &str) -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}").expect("the template is valid");
        let line = ProgressBar::new_spinner().with_style(style).with_message(message.to_string());
        if !line.is_hidden() {
            line.enable_steady_tick(Duration::from_millis(100));
        }
        Self(line)
    }

    pub fn show(&self, score: Score) {
        if self.0.is_hidden() {
            return;
        }
        let Score { kind, algorithm, admitted, offered, objective, bounds, .. } = &score;
        let mut message =
            format!("{kind} {algorithm}: {admitted} of {offered} admitted, best {}", figure(*objective));
        if let Some((bound, gap)) = bounds.objective.zip(score.gap()) {
            message += &format!(", bound {}, gap {:.2}%", figure(bound), 100.0 * gap);
        }
        self.0.set_message(message + " (Ctrl-C keeps the best so far)");
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
