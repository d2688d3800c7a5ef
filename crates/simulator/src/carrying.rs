//! What a rack's frames can carry. The answer comes from sending them through a decoder.

use std::time::Duration;

use codec::{Adjustments, Decoder, Field, Kind, Polling, Span, State, Values, Word};

use crate::rack::Rack;
use crate::stated::series_behind;

/// Why a rack cannot report a value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Uncarried {
    /// Its frames have no place for the field.
    Field,
    /// They have room for these numbers only.
    Beyond(Span),
    /// They have these states only.
    State(Vec<State>),
    /// Only a value that was set before keeps its frames from saying it.
    Contradictory,
    /// Beside the rack's other values, the gateway would take it for a blank or a mistake.
    Doubtful,
}

impl Rack {
    /// Makes it report `value` until it is cleared. The result is the nearest that its frames carry.
    pub fn set(&mut self, field: Field, value: f64) -> Result<f64, Uncarried> {
        let carried = self.carried(field, value).map_err(|cause| {
            let mut cleared = self.clone();
            cleared.clear();
            match field.info().kind {
                _ if cleared.carried(field, value).is_ok() => Uncarried::Contradictory,
                Kind::State if self.has_place_for(field) => {
                    let is_carried = |state: &State| cleared.carried(field, state.number()).is_ok();
                    Uncarried::State(State::ALL.into_iter().filter(is_carried).collect())
                }
                _ => cause,
            }
        })?;
        self.stated.retain(|(stated, _)| *stated != field);
        self.stated.push((field, value));
        Ok(carried)
    }

    /// The alarms, protections and faults that it can raise.
    pub fn conditions(&self) -> Vec<Field> {
        let all = Word::ALL.into_iter().flat_map(Word::flags);
        all.filter(|flag| self.carried(*flag, 1.0).is_ok()).collect()
    }

    /// What a decoder makes of the frames that it would send now.
    pub fn decoded(&self) -> Values {
        let (protocol, values) = (&self.spec.protocol, self.values());
        let is_asked = |message: &usize| {
            protocol.polling() == Polling::Unsolicited
                || protocol.queries().iter().any(|query| query.answers().contains(message))
        };
        let mut decoder = Decoder::at_address(protocol.clone(), self.spec.address);
        for message in self.spec.messages.iter().copied().filter(is_asked) {
            for frame in self.encode(message, &values) {
                decoder.accept(message, &frame, Duration::ZERO);
            }
        }
        let invert_current = self.spec.inverts_current;
        decoder.compose(&Adjustments { invert_current, ..Adjustments::default() }).values
    }

    pub(crate) fn carried(&self, field: Field, value: f64) -> Result<f64, Uncarried> {
        if !self.has_place_for(field) {
            return Err(Uncarried::Field);
        }
        let span =
            self.span(field).filter(|_| matches!(field.info().kind, Kind::Measure | Kind::Count));
        if let Some(span) = span.filter(|span| !(span.lowest..=span.highest).contains(&value)) {
            return Err(Uncarried::Beyond(span));
        }
        let mut changed = self.clone();
        changed.stated.push((field, value));
        let first = changed.decoded().number(field);
        // A counter or a checksum may have that value by chance.
        changed.reports = changed.reports.wrapping_add(1);
        if matches!(field, Field::Signal(_)) && changed.decoded().number(field) != first {
            return Err(Uncarried::Field);
        }
        // A float has some seven digits.
        let leeway = span.map_or(0.0, |span| span.step.max(1e-6 * value.abs()));
        match first {
            Some(carried) if (carried - value).abs() <= leeway => Ok(carried),
            _ if field.info().kind == Kind::Flag => Err(Uncarried::Field),
            _ => Err(Uncarried::Doubtful),
        }
    }

    /// Whether the field may be set at all. Some flags show only by trying.
    pub fn has_place_for(&self, field: Field) -> bool {
        match field.info().kind {
            Kind::Word | Kind::Text => false,
            Kind::Flag => self.spec.protocol.fields().contains(&field),
            _ => self.span(field).is_some(),
        }
    }

    /// As the gateway serves it.
    fn span(&self, field: Field) -> Option<Span> {
        let protocol = &self.spec.protocol;
        let member = || protocol.span(Field::Series(series_behind(field)?, 1));
        let mut span = protocol.span(field).or_else(member)?;
        let is_signed =
            matches!(field, Field::Scalar(codec::Scalar::Current | codec::Scalar::Power));
        if is_signed && self.spec.inverts_current {
            (span.lowest, span.highest) = (-span.highest, -span.lowest);
        }
        Some(span)
    }
}
