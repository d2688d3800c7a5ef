//! What only programs for an earlier release need.
#![allow(deprecated)]

use std::time::Duration;

use crate::decoding::decoder::Decoder;
use crate::decoding::derive::{Adjustments, Gaps, Limits};
use crate::vocabulary::{Direction, Scalar, Values};

impl Decoder {
    /// When the oldest value that can expire was received.
    #[deprecated(since = "0.3.0", note = "`expire_message` returns it")]
    pub fn oldest(&self) -> Option<Duration> {
        self.slots.iter().filter_map(|slot| slot.received).min()
    }
}

impl Adjustments {
    pub(crate) fn old_limits(&self) -> &Limits {
        &self.limits
    }
}

/// A configured limit supplies one that the protocol lacks, and tightens one that it has.
pub(crate) fn apply_configured(
    values: &mut Values,
    gaps: &Gaps,
    direction: Direction,
    limits: &Limits,
) {
    let Direction { allowed, current_limit, voltage_limit, tighter_voltage, .. } = direction;
    let own_word = |values: &Values| (values.flag(allowed), values.number(current_limit));
    let before = own_word(values);
    for (limit, tighter) in
        [(current_limit, f64::min as fn(_, _) -> _), (voltage_limit, tighter_voltage)]
    {
        let Some(configured) = limits.get(limit).filter(|_| !gaps.missing.contains(limit)) else {
            continue;
        };
        values.set(
            limit,
            values.number(limit).map_or(configured, |reported| tighter(reported, configured)),
        );
        if configured == 0.0 && limit != Scalar::DischargeVoltageLimit {
            values.set_flag(allowed, false);
        } else if limit == current_limit && values.flag(allowed).is_none() {
            values.set_flag(allowed, true);
        }
    }
    if own_word(values) != before && (before.0 != Some(false) || gaps.missing.contains(allowed)) {
        values.adjusted.insert(allowed);
    }
}
