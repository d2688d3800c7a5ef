//! Each unit's last quarter of an hour.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use codec::Scalar;
use serde_json::{Value, json};

use crate::gateway::Site;

pub(super) const SAMPLE_EVERY: Duration = Duration::from_secs(2);
const SAMPLES: usize = 450;
const FIELDS: [Scalar; 3] = [Scalar::Power, Scalar::Soc, Scalar::Voltage];

/// NaN while the unit is stale or lacks the field.
#[derive(Default)]
pub(super) struct Trends(BTreeMap<u8, VecDeque<[f32; 3]>>);

impl Trends {
    pub(super) fn sample(&mut self, site: &Site, now: Duration) {
        self.0.retain(|id, _| site.unit(*id).is_some());
        for unit in &site.units {
            let samples = self.0.entry(unit.config.id).or_default();
            if samples.len() == SAMPLES {
                samples.pop_front();
            }
            samples.push_back(unit.read(now, |reading| {
                FIELDS.map(|field| {
                    reading.live().number(field).map_or(f32::NAN, |number| number as f32)
                })
            }));
        }
    }

    /// Oldest first; `null` for a gap.
    pub(super) fn json(&self, unit: u8) -> Value {
        let mut value = json!({ "interval": SAMPLE_EVERY.as_secs() });
        for (index, field) in FIELDS.into_iter().enumerate() {
            let samples = self.0.get(&unit).into_iter().flatten();
            value[field.name()] =
                samples.map(|sample| (f64::from(sample[index]) * 100.0).round() / 100.0).collect();
        }
        value
    }
}
