//! What a table leaves open, and one battery's frames settle: the voltage's scale.

use std::ops::RangeInclusive;

use crate::decoding::slots::{Content, Rows};
use crate::table::linear::Linear;
use crate::vocabulary::Scalar::{self, *};

/// No pack that talks on CAN is below this.
pub(crate) const LOWEST_PACK: f64 = 8.0;
/// Where a battery without limits of its own must be, to show its scale.
const NOMINAL_48_V: RangeInclusive<f64> = 40.0..=64.0;
/// A scale that fails this often in a row was settled on a voltage that was still rising.
const MISFITS_TO_UNSETTLE: u8 = 30;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DetectedScale {
    scale: Option<Linear>,
    misfits: u8,
}

/// Where the battery's own limits allow its voltage to be. It is less than ten times wide.
fn window(rows: Rows<'_>) -> Option<RangeInclusive<f64>> {
    let top = rows.number(ChargeVoltageLimit).filter(|volts| *volts >= LOWEST_PACK);
    let bottom = rows.number(DischargeVoltageLimit).filter(|volts| *volts >= LOWEST_PACK);
    // A full battery may lower its charge voltage to stop the charger.
    let top = top.filter(|top| bottom.is_none_or(|bottom| *top >= bottom));
    let top = top.or(bottom.map(|bottom| 1.25 * bottom))?;
    Some(0.5 * bottom.unwrap_or(0.8 * top).max(0.5 * top)..=1.5 * top)
}

/// The first of the row's scales at which the voltage lies in `range`.
fn fitting(rows: Rows<'_>, range: RangeInclusive<f64>) -> Option<(Linear, f64)> {
    let ((signal, raw), _possible) = (rows.raw(Voltage)?, rows.number(Voltage)?);
    let scales = [signal.linear].into_iter().chain(signal.other_scale);
    scales.map(|scale| (scale, scale.apply(raw as f64))).find(|(_, volts)| range.contains(volts))
}

impl DetectedScale {
    /// Call it after each frame that brings `field`.
    pub(crate) fn update(&mut self, field: Scalar, rows: Rows<'_>) {
        if matches!(field, Voltage | ChargeVoltageLimit) {
            self.settle_scale(rows);
        }
    }

    fn settle_scale(&mut self, rows: Rows<'_>) {
        let Some((fits, _)) = window(rows).and_then(|window| fitting(rows, window)) else { return };
        let misfits = self.scale.is_some() && self.voltage(rows).is_none();
        self.misfits = if misfits { self.misfits + 1 } else { 0 };
        if self.scale.is_none() || self.misfits >= MISFITS_TO_UNSETTLE {
            (self.scale, self.misfits) = (Some(fits), 0);
        }
    }

    /// A settled scale holds for a pack that collapses, but none is far above its own limit.
    pub(crate) fn voltage(&self, rows: Rows<'_>) -> Option<f64> {
        let ((signal, raw), as_written) = (rows.raw(Voltage)?, rows.number(Voltage)?);
        match (signal.other_scale.and(Some(self.scale)), window(rows)) {
            (None, _) => Some(as_written),
            (Some(Some(scale)), window) => Some(scale.apply(raw as f64))
                .filter(|volts| window.is_none_or(|window| volts <= window.end())),
            (Some(None), Some(_)) => None,
            (Some(None), None) => {
                let fits = fitting(rows, NOMINAL_48_V);
                // The rarer scale needs more to go on than one frame.
                fits.filter(|(scale, _)| *scale == signal.linear || rows.number(Soc).is_some())
                    .map(|(_, volts)| volts)
            }
        }
    }

    /// Whether a voltage has come, and from a battery. Other devices use the same 11-bit ids, so
    /// there the voltage must agree with what else has come.
    pub(crate) fn shows_battery(&self, rows: Rows<'_>) -> bool {
        let (voltage, soc) = (self.voltage(rows), rows.number(Soc));
        if rows.raw(Voltage).is_none() {
            return false;
        } else if !rows.protocol.is_easily_mistaken() {
            return voltage.or(soc).is_some();
        }
        let has_soc_frame = rows
            .row(Soc)
            .is_some_and(|(_, content)| !matches!(content, Content::Never | Content::Expired));
        let usual = LOWEST_PACK..=rows.protocol.rating.voltage;
        let is_usual = |volts: Option<f64>| volts.is_some_and(|volts| usual.contains(&volts));
        let agrees = match window(rows) {
            window if rows.protocol.needs_whole_proof => {
                let fits =
                    window.zip(voltage).is_some_and(|(window, volts)| window.contains(&volts));
                fits && is_usual(voltage) && soc.is_some()
            }
            Some(window) => {
                voltage.is_some_and(|volts| window.contains(&volts))
                    && (is_usual(voltage) || soc.is_some())
                    || soc.is_some() && is_usual(rows.number(ChargeVoltageLimit))
            }
            None => {
                is_usual(voltage)
                    && (soc.is_some() || voltage.is_some_and(|volts| NOMINAL_48_V.contains(&volts)))
            }
        };
        agrees && (soc.is_some() || !has_soc_frame)
    }
}
