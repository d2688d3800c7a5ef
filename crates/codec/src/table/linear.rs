//! `raw × scale + offset`, without binary rounding noise.

/// `(raw × factor + addend) / divisor`. With decimal steps the first two are whole numbers, so
/// only the division rounds and 512 steps of 0.1 V are the `f64` that prints as 51.2.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Linear {
    factor: f64,
    addend: f64,
    divisor: f64,
}

impl Linear {
    pub(crate) const IDENTITY: Self = Self { factor: 1.0, addend: 0.0, divisor: 1.0 };

    pub(crate) fn new(scale: f64, offset: f64) -> Self {
        let is_whole = |x: f64| (x - x.round()).abs() <= x.abs() * 1e-15;
        (0..=12)
            .map(|decimals| 10f64.powi(decimals))
            .find(|divisor| is_whole(scale * divisor) && is_whole(offset * divisor))
            .map_or(Self { factor: scale, addend: offset, divisor: 1.0 }, |divisor| Self {
                factor: (scale * divisor).round(),
                addend: (offset * divisor).round(),
                divisor,
            })
    }

    pub(crate) fn scale(self) -> f64 {
        self.factor / self.divisor
    }

    pub(crate) fn offset(self) -> f64 {
        self.addend / self.divisor
    }

    /// This conversion, followed by `× scale + offset`.
    pub(crate) fn then(self, scale: f64, offset: f64) -> Self {
        Self::new(self.scale() * scale, self.offset() * scale + offset)
    }

    pub(crate) fn apply(self, raw: f64) -> f64 {
        (raw * self.factor + self.addend) / self.divisor
    }

    /// The exact result, where scale and offset are whole: 64-bit counters outgrow an `f64`.
    pub(crate) fn apply_whole(self, raw: i128) -> Option<i128> {
        let whole =
            |x: f64| (x.abs() < 1e15 && x as i64 as f64 == x).then_some(i128::from(x as i64));
        (self.divisor == 1.0).then_some(raw * whole(self.factor)? + whole(self.addend)?)
    }

    pub(crate) fn invert(self, value: f64) -> f64 {
        (value * self.divisor - self.addend) / self.factor
    }
}

/// Drops the noise that arithmetic on decimal values leaves below a millionth.
pub fn tidy(value: f64) -> f64 {
    // Adding zero turns -0 into 0.
    (value * 1e6).round() / 1e6 + 0.0
}
