//! Quantities as fixed-point integers, so that sums are exact and a release undoes a reservation.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub, SubAssign};

/// Raw steps in one unit of any quantity.
pub const SCALE: f64 = 1e9;

/// Decimal input such as 0.3 lands on its own step. Anything else rounds down, so that three
/// requests for 2/3 still fit in 2.
fn to_raw(value: f64) -> i64 {
    let scaled = value * SCALE;
    let nearest = scaled.round();
    let float_noise = 1e-3 + 2.0 * f64::EPSILON * scaled.abs();
    (if (scaled - nearest).abs() <= float_noise { nearest } else { scaled.floor() }) as i64
}

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $unit:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(i64);

        #[allow(dead_code, reason = "every quantity gets the same set of operations")]
        impl $name {
            pub const ZERO: Self = Self(0);
            /// Stands for "no limit". Sums saturate at it.
            pub const MAX: Self = Self(i64::MAX);

            pub fn new(value: f64) -> Self {
                Self(to_raw(value))
            }

            /// The least step that is not below `value`.
            pub fn at_least(value: f64) -> Self {
                Self((value * SCALE).ceil() as i64)
            }

            pub fn get(self) -> f64 {
                self.0 as f64 / SCALE
            }

            pub const fn from_raw(raw: i64) -> Self {
                Self(raw)
            }

            /// The count of steps, which is what the ledger and hot loops work in.
            pub const fn raw(self) -> i64 {
                self.0
            }

            pub fn scaled(self, factor: f64) -> Self {
                if factor == 1.0 { self } else { Self::new(self.get() * factor) }
            }
        }

        impl Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl SubAssign for $name {
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }

        impl Sum for $name {
            fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
                items.fold(Self::ZERO, Add::add)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{} {}", super::figure(self.get()), $unit)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{} {}", self.get(), $unit)
            }
        }
    };
}

quantity! {
    /// A rate of traffic.
    Mbps, "Mb/s"
}
quantity! {
    /// An amount of CPU.
    Cores, "cores"
}
quantity! {
    /// An amount of memory or storage.
    Gigabytes, "GB"
}
quantity! {
    /// A time, whose unit is the millisecond.
    Delay, "ms"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_sums_are_exact() {
        assert_eq!(Mbps::new(0.1) + Mbps::new(0.2), Mbps::new(0.3));
        assert_eq!(Mbps::new(1_234_567.1) + Mbps::new(0.2), Mbps::new(1_234_567.3));
    }

    #[test]
    fn equal_shares_fit_their_whole() {
        for parts in 1..200 {
            let total: Cores = (0..parts).map(|_| Cores::new(2.0 / f64::from(parts))).sum();
            assert!(total <= Cores::new(2.0), "{parts} parts");
        }
    }

    #[test]
    fn a_quantity_survives_the_trip_through_a_float() {
        for raw in [1, 666_666_666, 123_456_789_012_345, 1_000_000_000_000_000_000] {
            assert_eq!(Delay::new(Delay::from_raw(raw).get()).raw(), raw);
        }
    }
}
