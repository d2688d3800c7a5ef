//! Binds DBC signals to the fields that every protocol shares.

use super::series::Numbered;
use super::{Dbc, DbcError, Place, units};
use crate::table::linear::Linear;
use crate::table::signal::{Format, Guard, Meaning, Selector, Signal};
use crate::vocabulary::{Direction, Field, Group, Kind, Scalar, Unit};

/// How a signal's value becomes a field's.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Interpretation {
    /// Converted from the signal's unit.
    #[default]
    Converted,
    /// Converted from the signal's unit, then `× scale + offset`.
    Scaled { scale: f64, offset: f64 },
    /// Looked up. `None` leaves the field to be derived.
    Values(Vec<(String, Option<f64>)>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Binding {
    /// `Message.Signal`. For a series, `*` stands for the number.
    pub signal: String,
    pub interpretation: Interpretation,
    /// Signals, and the values that they must have for this one to be valid.
    pub only_while: Vec<(String, String)>,
}

/// What a binding can say besides. The last three are for a series.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BindingOptions {
    /// Whether the raw value is in two's complement, whatever the file says.
    pub signed: Option<bool>,
    /// Take this bit of the raw value alone. Bit 0 is the lowest.
    pub bit: Option<u8>,
    /// For a flag: it is set while the signal has this value, and clear at any other.
    pub equals: Option<String>,
    /// Signals of the same message, and their values in the frames that count. Others are ignored.
    pub only_frames: Vec<(String, String)>,
    /// How many members the battery really has.
    pub count: Option<u16>,
    /// The signal that holds the number of the frame's first member.
    pub index: Option<String>,
    /// The value of `index` for member 1.
    pub first_index: Option<i64>,
}

impl Dbc {
    pub fn bind(&mut self, field: Field, binding: &Binding) -> Result<(), DbcError> {
        self.bind_with(field, binding, &BindingOptions::default())
    }

    pub fn bind_with(
        &mut self,
        field: Field,
        binding: &Binding,
        options: &BindingOptions,
    ) -> Result<(), DbcError> {
        let is_flag = field.info().kind == Kind::Flag;
        let matches = if is_flag { self.matching(&binding.signal) } else { Vec::new() };
        if matches.is_empty() {
            let (message, row) = self.bound_row(field, binding, options, "*")?;
            return self.add_row(message, row);
        }
        for Numbered { name, digits, .. } in matches {
            let one = Binding { signal: name, ..binding.clone() };
            let (message, row) = self.bound_row(field, &one, options, &digits)?;
            self.add_row(message, row)?;
        }
        Ok(())
    }

    /// Whether `field` is a current or a temperature, and `signal` as the file declares it has no
    /// value below zero. Such a file has probably left out that the signal is signed.
    pub fn lacks_sign(&self, field: Field, signal: &str) -> bool {
        let first = self.matching(signal).into_iter().next().map(|found| found.name);
        let Ok(place) = self.place(first.as_deref().unwrap_or(signal)) else { return false };
        let row = self.signal(place);
        let written = self.protocol.vocabulary.unit(row.field);
        let (to_unit, to_zero) = units::conversion(written, field).unwrap_or((1.0, 0.0));
        let linear = row.linear.then(to_unit, to_zero);
        let [one, other] = [0, row.bits.all_ones()].map(|raw| linear.apply(raw as f64));
        row.format == Format::Unsigned
            && match field {
                Field::Scalar(Scalar::Current | Scalar::Power) => one * other >= 0.0,
                _ => field.info().unit == Unit::Celsius && one.min(other) >= 0.0,
            }
    }

    /// A signal beside `signal` whose name says that the message speaks of several devices in turn.
    pub fn instance_beside(&self, signal: &str) -> Option<&str> {
        let place = self.place(signal).ok().filter(|at| self.signal(*at).selectors.is_empty())?;
        let beside = self.places.iter().filter(|(_, at)| at.0 == place.0 && **at != place);
        let names = beside.map(|(name, _)| name.as_str());
        names.filter(|name| name.to_lowercase().ends_with("instance")).min()
    }

    pub(super) fn add_row(&mut self, message: usize, row: Signal) -> Result<(), DbcError> {
        let field = row.field;
        // A flag may have several signals, and so may a text.
        if !matches!(field.info().kind, Kind::Flag | Kind::Text) || self.own_fields.contains(&field)
        {
            self.check_unbound(field)?;
        }
        let is_built_in = self.is_built_in();
        let message = &mut self.protocol.messages[message];
        if is_built_in && field.can_stop() {
            if !message.is_added && (!message.vital || message.only_while_active) {
                let name = self.protocol.vocabulary.name(field);
                return Err(DbcError::new(format!(
                    "{name} can stop the battery, and the frame of its signal does not come regularly"
                )));
            }
            message.variant = false;
        }
        message.signals.push(row);
        self.bound_fields.insert(field);
        Ok(())
    }

    pub(super) fn check_unbound(&self, field: Field) -> Result<(), DbcError> {
        let name = self.protocol.vocabulary.name(field);
        if self.own_fields.contains(&field) {
            let protocol = &self.protocol.name;
            Err(DbcError::new(format!(
                "{protocol} gives {name} itself; bind only fields that it lacks"
            )))
        } else if self.bound_fields.contains(&field)
            || self.protocol.constant_fields().any(|constant| constant == field)
        {
            Err(DbcError::new(format!("{name} is bound twice")))
        } else {
            Ok(())
        }
    }

    /// The row that fills `field`, and its message. `digits` replaces the `*` in the names under
    /// `only_while`.
    pub(super) fn bound_row(
        &self,
        field: Field,
        binding: &Binding,
        options: &BindingOptions,
        digits: &str,
    ) -> Result<(usize, Signal), DbcError> {
        let name = self.protocol.vocabulary.name(field);
        let info = field.info();
        if matches!(info.group, Group::Link | Group::Signals)
            || matches!(
                field,
                Field::Scalar(
                    Scalar::MayJoin | Scalar::ChargeLimitMember | Scalar::DischargeLimitMember
                )
            )
            || info.kind == Kind::Word
            || info.kind == Kind::Text && !field.lasts()
        {
            return Err(DbcError::new(format!(
                "{name} cannot be bound: bind numbers, the state, the nameplate's texts, and single flags such as alarm.other"
            )));
        }
        if field == Scalar::CellVoltageSpread.into() {
            return Err(DbcError::new(format!(
                "{name} cannot be bound: it follows from cell_voltage_max and cell_voltage_min"
            )));
        }
        let has_values = matches!(binding.interpretation, Interpretation::Values(_));
        if options.bit.is_some() && info.kind != Kind::Flag && !has_values {
            return Err(DbcError::new(format!(
                "{name} is no flag, so `bit` needs `values` for 0 and 1"
            )));
        }
        let place = self.place(&binding.signal)?;
        let table = if options.bit.is_some() { &[] } else { self.value_table(place) };
        let row = self.reread(place, options)?;
        let mut row = match &options.equals {
            Some(_) if info.kind != Kind::Flag => {
                return Err(DbcError::new(format!("{name} is no flag, so it takes no `equals`")));
            }
            Some(value) => {
                let raw = self.raw_value_of(&row, table, value)?;
                row.means(Meaning::Equals(raw))
            }
            None if info.kind == Kind::Text => self.text_part(field, row)?,
            None => self.interpreted(row, table, field, &binding.interpretation)?,
        }
        .to(field);
        if has_values || info.kind != Kind::Measure {
            row.unavailable = None;
        }
        for (signal, value) in &options.only_frames {
            let at = self.place(&signal.replace('*', digits))?;
            if at.0 != place.0 {
                return Err(DbcError::new(format!(
                    "{signal} is not in the frames of {}; use `only_while` for another message's",
                    binding.signal
                )));
            }
            let raw = self.raw_value(at, value)?;
            row.selectors.push(Selector { bits: self.signal(at).bits, values: vec![raw..=raw] });
        }
        for (signal, value) in &binding.only_while {
            let at = self.place(&signal.replace('*', digits))?;
            let (guard, raw) = (self.signal(at), self.raw_value(at, value)?);
            // A series' members come in different frames, and each frame vouches for its own.
            let is_in_same_frame = at.0 == place.0
                && (guard.selectors.is_empty() || guard.selectors == self.signal(place).selectors);
            if is_in_same_frame && matches!(field, Field::Series(..)) {
                row.valid_if.push(Selector { bits: guard.bits, values: vec![raw..=raw] });
            } else {
                row.guards.push(Guard { message: at.0, signal: at.1, raw });
            }
        }
        Ok((place.0, row))
    }

    /// The signal with `signed` or `bit` applied.
    fn reread(&self, place: Place, options: &BindingOptions) -> Result<Signal, DbcError> {
        let row = self.signal(place).clone();
        let (name, len) = (self.protocol.vocabulary.name(row.field), row.bits.len());
        match (options.bit, options.signed) {
            (None, None) => Ok(row),
            _ if row.format == Format::Float => {
                Err(DbcError::new(format!("{name} is a float, so it takes no `signed` or `bit`")))
            }
            (Some(bit), _) if u32::from(bit) >= len => {
                Err(DbcError::new(format!("{name} has the bits 0 to {}, and no {bit}", len - 1)))
            }
            (Some(bit), _) => {
                Ok(Signal { format: Format::Unsigned, linear: Linear::IDENTITY, ..row.bit(bit) })
            }
            (None, Some(true)) => Ok(Signal { unavailable: None, ..row.signed() }),
            (None, Some(false)) => Ok(Signal { format: Format::Unsigned, ..row }),
        }
    }

    fn interpreted(
        &self,
        row: Signal,
        table: &[(i64, String)],
        field: Field,
        interpretation: &Interpretation,
    ) -> Result<Signal, DbcError> {
        let (scale, offset) = match interpretation {
            Interpretation::Values(values) => {
                let code = |(text, value): &(String, _)| {
                    Ok((self.raw_value_of(&row, table, text)?, *value))
                };
                let codes = values.iter().map(code).collect::<Result<_, _>>()?;
                return Ok(row.means(Meaning::Codes(codes)));
            }
            _ if field.info().kind == Kind::State => {
                return Err(DbcError::new(
                    "state needs `values`, such as { 3: idle, 9: charging }",
                ));
            }
            Interpretation::Converted => (1.0, 0.0),
            Interpretation::Scaled { scale, offset } => (*scale, *offset),
        };
        let vocabulary = &self.protocol.vocabulary;
        let (name, written) = (vocabulary.name(row.field), vocabulary.unit(row.field));
        let (to_unit, to_zero) = match units::conversion(written, field) {
            Some((factor, zero))
                if factor != 1.0 && factor == scale.abs()
                    || zero != 0.0 && (zero - offset).abs() < 1.0 =>
            {
                return Err(DbcError::new(format!(
                    "{name} is already converted from {written} to {}; this would convert it twice",
                    field.symbol()
                )));
            }
            Some(conversion) => conversion,
            None if *interpretation != Interpretation::Converted => (1.0, 0.0),
            None => {
                return Err(DbcError::new(format!(
                    "{name} is in {written:?}, which does not convert to {}; give a `scale`",
                    field.symbol()
                )));
            }
        };
        let linear = row.linear.then(to_unit, to_zero).then(scale, offset);
        let is_limit = (Direction::BOTH.into_iter()).any(|direction| {
            field == direction.current_limit.into() || field == direction.power_limit().into()
        });
        Ok(Signal {
            linear,
            meaning: if is_limit { Meaning::Magnitude } else { Meaning::Scaled },
            ..row
        })
    }
}
