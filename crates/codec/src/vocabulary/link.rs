//! The link fields, which the gateway fills at each read.

use std::time::Duration;

use crate::vocabulary::{Field, Group, Scalar, Value, Values};

#[derive(Clone, Copy, Debug, Default)]
pub struct LinkStatus<'a> {
    pub online: bool,
    /// `None` before the first answer.
    pub age: Option<Duration>,
    pub snapshots: u64,
    pub frames_received: u64,
    pub frames_rejected: u64,
    pub values_rejected: u64,
    pub timeouts: u64,
    pub command_count: u64,
    pub command_result: u8,
    /// A bank's members: in all, and online.
    pub members: Option<(usize, usize)>,
    pub uptime: Duration,
    pub unit: u8,
    pub name: &'a str,
    pub protocol: &'a str,
    /// Alarms, protections and faults.
    pub latched: [u16; 3],
}

impl<'a> LinkStatus<'a> {
    fn get(&self, scalar: Scalar) -> Option<Value<'a>> {
        // Counters wrap one short of the unavailable marker of their usual register type.
        let short = |count: u64| (count % u64::from(u16::MAX)) as f64;
        let long = |count: u64| (count % u64::from(u32::MAX)) as f64;
        Some(Value::Number(match scalar {
            Scalar::Online => return Some(Value::Flag(self.online)),
            Scalar::UnitName => return Some(Value::Text(self.name)),
            Scalar::ProtocolName => return Some(Value::Text(self.protocol)),
            Scalar::Age => self.age?.as_millis() as f64 / 1000.0,
            Scalar::Heartbeat => short(self.snapshots),
            Scalar::FramesReceived => long(self.frames_received),
            Scalar::FramesRejected => long(self.frames_rejected),
            Scalar::ValuesRejected => long(self.values_rejected),
            Scalar::Timeouts => long(self.timeouts),
            Scalar::CommandCount => short(self.command_count),
            Scalar::CommandResult => self.command_result.into(),
            Scalar::MembersTotal => self.members?.0 as f64,
            Scalar::MembersOnline => self.members?.1 as f64,
            Scalar::Seconds => short(self.uptime.as_secs()),
            Scalar::UnitId => self.unit.into(),
            Scalar::AlarmsLatched => self.latched[0].into(),
            Scalar::ProtectionsLatched => self.latched[1].into(),
            Scalar::FaultsLatched => self.latched[2].into(),
            _ => return None,
        }))
    }
}

/// All that can be read of a unit at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    /// The last values, which are stale unless `link.online`.
    pub values: Option<&'a Values>,
    pub link: &'a LinkStatus<'a>,
}

impl<'a> Reading<'a> {
    /// The same reading without values that have gone stale.
    pub fn live(self) -> Self {
        Self { values: self.values.filter(|_| self.link.online), ..self }
    }

    pub fn get(&self, field: impl Into<Field>) -> Option<Value<'a>> {
        match field.into() {
            Field::Scalar(scalar) if scalar.info().group == Group::Link => self.of_link(scalar),
            field => self.values?.get(field),
        }
    }

    #[inline]
    pub fn number(&self, field: impl Into<Field>) -> Option<f64> {
        match field.into() {
            Field::Scalar(scalar) if scalar.info().group == Group::Link => {
                self.of_link(scalar)?.number()
            }
            field => self.values?.number(field),
        }
    }

    /// The available fields: the battery's, then the link's.
    pub fn iter(&self) -> impl Iterator<Item = (Field, Value<'a>)> {
        let link = (Scalar::ALL.iter())
            .filter_map(|scalar| Some((Field::Scalar(*scalar), self.of_link(*scalar)?)));
        let own = self.values.into_iter().flat_map(Values::iter);
        own.filter(|(field, _)| *field != Scalar::MembersInService.into()).chain(link)
    }

    /// A bank's values count its members in service. While it is stale, it has none.
    fn of_link(&self, scalar: Scalar) -> Option<Value<'a>> {
        match scalar {
            Scalar::MembersInService => self.link.members.map(|_| {
                Value::Number(
                    self.live().values.and_then(|values| values.number(scalar)).unwrap_or(0.0),
                )
            }),
            _ => self.link.get(scalar),
        }
    }
}
