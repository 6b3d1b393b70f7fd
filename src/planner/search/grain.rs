//! The step in which whole amounts can add up, by which a capacity or a bound may be rounded.

/// The largest step, at least 1, that divides all of some raw amounts. None is negative.
pub fn grain(amounts: impl IntoIterator<Item = i64>) -> i64 {
    fn divisor(a: i64, b: i64) -> i64 {
        if b == 0 { a } else { divisor(b, a % b) }
    }
    amounts.into_iter().fold(0, divisor).max(1)
}
