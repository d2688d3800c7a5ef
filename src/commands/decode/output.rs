//! Decoded fields on standard output, as a table or as lines of JSON.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::sync::Arc;
use std::time::Duration;

use codec::{Address, Field, Protocol, Value};

use crate::console::{row, table};
use crate::json::Json;

pub(super) struct Output {
    writer: BufWriter<StdoutLock<'static>>,
    json: bool,
    protocol: Arc<Protocol>,
    /// The JSON keys of the line before, which the next most likely has in the same places.
    keys: Vec<(Option<Field>, String)>,
}

impl Output {
    pub(super) fn new(protocol: Arc<Protocol>, json: bool) -> Self {
        let writer = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        Self { writer, json, protocol, keys: Vec::new() }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }

    pub(super) fn write<'a>(
        &mut self,
        time: Duration,
        address: Address,
        fields: impl Iterator<Item = (Field, Value<'a>)>,
    ) -> io::Result<()> {
        let time = time.as_micros() as f64 / 1e6;
        if self.json {
            self.writer.write_all(b"{\"time\": ")?;
            serde_json::to_writer(&mut self.writer, &time)?;
            write!(self.writer, ", \"address\": {address}, \"fields\": {{")?;
            fields
                .enumerate()
                .try_for_each(|(place, (field, value))| self.write_member(place, field, value))?;
            return self.writer.write_all(b"}}\n");
        }
        let vocabulary = self.protocol.vocabulary();
        // A person wants the conditions that are set, not forty that are clear.
        let rows: Vec<_> = fields
            .filter(|pair| !matches!(pair, (Field::Condition(..), Value::Flag(false))))
            .map(|(field, value)| {
                row!["", vocabulary.name(field), format!("{value} {}", vocabulary.unit(field))]
            })
            .collect();
        write!(self.writer, "address {address} at {time} s\n{}\n", table(&rows))
    }

    fn write_member(&mut self, place: usize, field: Field, value: Value<'_>) -> io::Result<()> {
        if place == self.keys.len() {
            self.keys.push(Default::default());
        }
        let (known, key) = &mut self.keys[place];
        if known.replace(field) != Some(field) {
            key.clear();
            key.push_str(if place == 0 { "\"" } else { ", \"" });
            self.protocol.vocabulary().push_name(field, key);
            key.push_str("\": ");
        }
        self.writer.write_all(key.as_bytes())?;
        Ok(serde_json::to_writer(&mut self.writer, &Json(value))?)
    }
}
