//! A DBC file's messages and signals as rows of a protocol table.

use can_dbc::{ByteOrder, MultiplexIndicator, NumericValue, SignalExtendedValueType, ValueType};

use super::frame_formats::FrameFormats;
use super::long_names::{LongNames, MAX_NAME};
use super::lookup::{FileLookup, MessageLookup};
use super::repeats::{Repeat, Repeats};
use super::{Dbc, DbcError, incoming, statements};
use crate::table::bits::Bits;
use crate::table::linear::Linear;
use crate::table::message::{Pace, message};
use crate::table::protocol::Protocol;
use crate::table::signal::{Format, Selector, Signal};
use crate::vocabulary::SignalInfo;
use crate::wire::frame::CanId;
use crate::wire::pages::{self, FRAME};
use crate::wire::transport::LONGEST_MESSAGE;

/// Where Vector's tools keep signals that belong to no message.
const NO_MESSAGE: &str = "VECTOR__INDEPENDENT_SIG_MSG";
/// The parser needs up to 90 times as much memory.
const MAX_DEFINITIONS: usize = 4 << 20;
const MAX_MULTIPLEXER_DEPTH: usize = 16;
/// Each signal has its own copy of the ranges that select its multiplexers.
const MAX_INHERITED_RANGES: usize = 32;

impl Dbc {
    pub fn parse(name: &str, text: &str) -> Result<Self, DbcError> {
        let (long_names, cycle_times) = (LongNames::of(text), incoming::cycle_times(text));
        let formats = FrameFormats::of(text);
        let (whole, text) = (text, statements::relevant(text));
        // A blank line costs the parser memory too.
        if text.len() > MAX_DEFINITIONS {
            return Err(DbcError::new(
                "its messages, signals and value tables take over 4 MiB; keep only the battery's",
            ));
        }
        let written = Vec::from_iter(whole.lines());
        let file = can_dbc::Dbc::try_from(text.as_str()).map_err(syntax_error)?;
        let lookup = FileLookup::of(&file);
        let mut dbc = Self::of(Protocol { is_described: true, ..Protocol::named(name) });
        let starting = |keyword: &'static str| {
            (1..).zip(text.lines()).filter(move |(_, line)| line.starts_with(keyword))
        };
        let mut signal_lines = starting("SG_ ").map(|(number, _)| number);
        let headers: Vec<_> =
            starting("BO_").map(|(line, header)| (line, written_id(header))).collect();
        let repeats = Repeats::among(file.messages.iter().zip(headers.iter().map(|(_, id)| *id)));
        for (source, (line, id)) in file.messages.iter().zip(headers) {
            let lines: Vec<_> = signal_lines.by_ref().take(source.signals.len()).collect();
            if source.name == NO_MESSAGE {
                continue;
            }
            let mut names = source.signals.iter().map(|signal| &signal.name).chain([&source.name]);
            if names.any(|name| name.len() > MAX_NAME) {
                let cause = format!("a name in this message has over {MAX_NAME} characters");
                return Err(DbcError { line: Some(line), ..DbcError::new(cause) });
            }
            let Some(id) = id else {
                dbc.leave_out(source, line, "its id fits neither 11 nor 29 bits");
                continue;
            };
            if source.size > FRAME as u64 && !id.is_extended() {
                dbc.leave_out(source, line, "it is longer than a CAN FD frame");
                continue;
            } else if source.size > LONGEST_MESSAGE as u64 {
                dbc.leave_out(source, line, "it is longer than J1939's transport allows");
                continue;
            }
            match repeats.of(id, source) {
                Repeat::None => {
                    let index = dbc.protocol.messages.len();
                    dbc.add_message(&lookup.message(source), id, &lines);
                    let header = written.get(line - 1).unwrap_or(&"");
                    let id = header.split_whitespace().nth(1).unwrap_or_default();
                    dbc.protocol.messages[index].is_fd =
                        formats.is_fd(id) && source.size <= FRAME as u64;
                    dbc.protocol.messages[index].pace =
                        cycle_times.get(id).map_or(Pace::Unknown, |cycle| Pace::AtLeast(*cycle));
                    dbc.add_long_names(index, source, |signal| {
                        long_names.get(id, signal).map(str::to_owned)
                    });
                }
                Repeat::Copy => {
                    dbc.leave_out(source, line, &format!("another message has its id 0x{id}"));
                }
                Repeat::Rival { is_first } => {
                    let reason = format!(
                        "another message has its id 0x{id} and other signals, and nothing says which of them a frame is"
                    );
                    dbc.leave_out(source, line, &reason);
                    // With `j1939`, its frames must not pass for another message of their PGN.
                    if is_first {
                        dbc.push_message(source, id, Vec::new());
                    }
                }
            }
        }
        if dbc.places.is_empty() {
            let none = || DbcError::new("the file defines no signal; is it a DBC file?");
            return Err(dbc.skipped.pop().map_or_else(none, |(_, problem)| problem));
        }
        Ok(dbc)
    }

    /// Each long name is a field of its own beside the short one, which programs may rely on.
    fn add_long_names(
        &mut self,
        index: usize,
        source: &can_dbc::Message,
        long: impl Fn(&str) -> Option<String>,
    ) {
        self.long_message_names.extend(long("").map(|name| (name, index)));
        let message = long("").unwrap_or_else(|| source.name.clone());
        for short in source.signals.iter().map(|signal| &signal.name) {
            let signal = long(short).unwrap_or_else(|| short.clone());
            let name = format!("{message}.{signal}");
            let place = self.places.get(&format!("{}.{short}", source.name)).copied();
            let Some(place) =
                place.filter(|place| place.0 == index && !self.places.contains_key(&name))
            else {
                continue;
            };
            let row = self.signal(place).clone();
            let vocabulary = &mut self.protocol.vocabulary;
            let Some(info) = vocabulary.signal(row.field).cloned() else { continue };
            vocabulary.shortened.insert(row.field);
            let field = vocabulary.add(SignalInfo { name: name.clone(), ..info });
            self.protocol.messages[index].signals.push(row.to(field));
            for name in [name, format!("{message}.{short}"), format!("{}.{signal}", source.name)] {
                self.places.entry(name).or_insert(place);
            }
        }
    }

    fn leave_out(&mut self, source: &can_dbc::Message, line: usize, reason: &str) {
        let problem = DbcError {
            line: Some(line),
            ..DbcError::new(format!("the message {} cannot be decoded: {reason}", source.name))
        };
        let names = source.signals.iter().map(|signal| format!("{}.{}", source.name, signal.name));
        self.skipped.extend(names.map(|name| (name, problem.clone())));
    }

    fn push_message(&mut self, source: &can_dbc::Message, id: CanId, signals: Vec<Signal>) {
        self.protocol.messages.push(message(id, signals).len(source.size as usize));
        self.message_names.push(source.name.clone());
    }

    fn add_message(&mut self, lookup: &MessageLookup<'_>, id: CanId, lines: &[usize]) {
        let (source, index) = (lookup.message, self.protocol.messages.len());
        let mut signals = Vec::new();
        for (at, signal) in source.signals.iter().enumerate() {
            let name = format!("{}.{}", source.name, signal.name);
            let row = match self.places.contains_key(&name) {
                true => Err("an earlier signal has the same name"),
                false => row(lookup, signal),
            };
            let row = match row {
                Ok(row) => row,
                Err(reason) => {
                    let problem =
                        DbcError::new(format!("the signal {name} cannot be decoded: {reason}"));
                    self.skipped.push((name, DbcError { line: lines.get(at).copied(), ..problem }));
                    continue;
                }
            };
            let place = (index, signals.len());
            if let Some(table) = lookup.about(signal).value_table {
                let entries = table.iter().map(|entry| (entry.id, entry.description.clone()));
                self.value_tables.insert(place, entries.collect());
            }
            let field = self.protocol.vocabulary.add(SignalInfo {
                name: name.clone(),
                unit: signal.unit.trim().replace(char::is_control, "?"),
                bits: row.bits.len(),
                signed: row.format == Format::Signed,
                float: row.format == Format::Float,
                scale: signal.factor,
                offset: signal.offset,
            });
            self.places.insert(name, place);
            signals.push(row.to(field));
        }
        self.push_message(source, id, signals);
    }
}

/// Read from the text, because can-dbc cuts an id that is too large down to 16 bits.
fn written_id(header: &str) -> Option<CanId> {
    let number: u32 = header.split_whitespace().nth(1)?.parse().ok()?;
    CanId::new(number & !(1 << 31), number >> 31 == 1)
}

fn syntax_error(error: can_dbc::DbcError) -> DbcError {
    let can_dbc::DbcError::Pest(error) = error else { return DbcError::new(error.to_string()) };
    // The position is only reachable through the text: " --> LINE:COLUMN".
    let text = error.to_string();
    let line = text.split_once("--> ").and_then(|(_, rest)| rest.split(':').next()?.parse().ok());
    let statement: String =
        error.line().trim().trim_end_matches(" Node").chars().take(100).collect();
    let has_other_script = !statement.split('"').step_by(2).all(str::is_ascii);
    let cause = if has_other_script { "; a name has only A to Z, digits and _" } else { "" };
    DbcError { line, ..DbcError::new(format!("not valid DBC: {statement:?}{cause}")) }
}

/// With the page that has them, in a message of over 64 bytes.
fn bits(
    message: &can_dbc::Message,
    signal: &can_dbc::Signal,
) -> Result<(Bits, Option<Selector>), &'static str> {
    let is_big_endian = signal.byte_order == ByteOrder::BigEndian;
    let bits = Bits::from_dbc(signal.start_bit % 8, signal.size, is_big_endian)
        .ok_or("it must be 1 to 64 bits long")?;
    let first_byte = signal.start_bit / 8;
    if first_byte + bits.end() as u64 > message.size {
        return Err("it reaches past the end of its message");
    }
    Ok(pages::place(first_byte as usize, message.size as usize, |first| bits.starting_in(first)))
}

fn row<'a>(
    lookup: &MessageLookup<'a>,
    signal: &'a can_dbc::Signal,
) -> Result<Signal, &'static str> {
    let (bits, page) = bits(lookup.message, signal)?;
    let format = match (lookup.about(signal).value_type, bits.len()) {
        (Some(SignalExtendedValueType::IEEEfloat32Bit), 32)
        | (Some(SignalExtendedValueType::IEEEdouble64bit), 64) => Format::Float,
        (
            Some(
                SignalExtendedValueType::IEEEfloat32Bit | SignalExtendedValueType::IEEEdouble64bit,
            ),
            _,
        ) => {
            return Err("a float must be 32 bits long, and a double 64");
        }
        _ if signal.value_type == ValueType::Signed => Format::Signed,
        _ => Format::Unsigned,
    };
    if signal.factor == 0.0 || !signal.factor.is_finite() || !signal.offset.is_finite() {
        return Err("its factor is 0, or its factor or offset is not finite");
    }
    let linear = Linear::new(signal.factor, signal.offset);
    let row = Signal {
        format,
        linear,
        selectors: selectors(lookup, signal)?.into_iter().chain(page).collect(),
        ..Signal::new(bits)
    };
    let (ones, [min, max]) = (bits.all_ones(), stated_range(signal));
    let highest_stated =
        if min < max { row.nearest_raw(min).0.max(row.nearest_raw(max).0) } else { 0 };
    let unavailable = ones_are_a_mark(&row, signal).then_some(ones..=ones);
    Ok(Signal { unavailable, highest_stated, ..row })
}

fn stated_range(signal: &can_dbc::Signal) -> [f64; 2] {
    [&signal.min, &signal.max].map(|end| match *end {
        NumericValue::Uint(number) => number as f64,
        NumericValue::Int(number) => number as f64,
        NumericValue::Double(number) => number,
    })
}

/// Whether all ones lie above the range that the file states. From 16 bits on, they never count.
fn ones_are_a_mark(row: &Signal, signal: &can_dbc::Signal) -> bool {
    let [min, max] = stated_range(signal);
    let highest = row.linear.apply(row.bits.all_ones() as f64);
    row.format == Format::Unsigned
        && row.bits.len() < 16
        && min < max
        && highest > max + signal.factor.abs() / 2.0
}

/// The chain of multiplexers above a signal.
fn selectors<'a>(
    lookup: &MessageLookup<'a>,
    mut signal: &'a can_dbc::Signal,
) -> Result<Vec<Selector>, &'static str> {
    use MultiplexIndicator::*;
    let mut chain = Vec::new();
    while chain.len() <= MAX_MULTIPLEXER_DEPTH {
        let extended = &lookup.about(signal).multiplexing;
        let (multiplexer, values) = match (extended.first(), &signal.multiplexer_indicator) {
            (Some(first), _) => {
                let name = &first.multiplexor_signal_name;
                if extended.iter().any(|entry| entry.multiplexor_signal_name != *name) {
                    return Err("it has two multiplexers");
                }
                let ranges = extended.iter().flat_map(|entry| &entry.mappings);
                let multiplexer = lookup.by_name.get(name.as_str());
                (multiplexer, ranges.map(|range| range.min_value..=range.max_value).collect())
            }
            (None, MultiplexedSignal(value) | MultiplexorAndMultiplexedSignal(value)) => {
                if lookup.switches.len() > 1 {
                    return Err(
                        "its message has several multiplexers, and no SG_MUL_VAL_ names its own",
                    );
                }
                (lookup.switches.first(), vec![*value..=*value])
            }
            (None, Plain | Multiplexor) => return Ok(chain),
        };
        signal = multiplexer.ok_or("its multiplexer is missing")?;
        let (bits, None) =
            bits(lookup.message, signal).map_err(|_| "its multiplexer cannot be decoded")?
        else {
            return Err("its multiplexer is not in the first eight bytes of so long a message");
        };
        chain.push(Selector { bits, values });
        if chain[1..].iter().map(|above| above.values.len()).sum::<usize>() > MAX_INHERITED_RANGES {
            return Err("its multiplexers are themselves selected by over 32 ranges");
        }
    }
    Err("its multiplexers form a loop")
}
