//! The CSV export, and what a PLC programmer would make of each row.

use super::{Client, bmsgate};

#[derive(Debug)]
pub(crate) struct Register {
    pub(crate) table: String,
    pub(crate) field: String,
    pub(crate) kind: String,
    pub(crate) scale: f64,
    /// What it reads while the field is unavailable, if that is not the type's marker.
    pub(crate) stand_in: Option<f64>,
    address: u16,
    words: u16,
}

pub(crate) fn register_list(arguments: &[&str]) -> Vec<Register> {
    let csv = bmsgate(&[&["map", "export", "--format", "csv"], arguments].concat()).ok();
    let mut lines = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let register = |cells: Vec<&str>| {
        let cell = |name| cells[header.iter().position(|column| *column == name).unwrap()];
        Register {
            table: cell("table").to_owned(),
            field: cell("field").to_owned(),
            kind: cell("type").to_owned(),
            scale: cell("scale").parse().unwrap(),
            stand_in: cell("unavailable").parse().ok().filter(|number: &f64| !number.is_nan()),
            address: cell("address").parse().unwrap(),
            words: cell("registers").parse().unwrap(),
        }
    };
    lines.map(register).collect()
}

impl Register {
    /// A number or a text; null for the type's marker.
    pub(crate) fn read(&self, client: &mut Client, unit: u8) -> serde_json::Value {
        let tables = ["coils", "discrete_inputs", "holding_registers", "input_registers"];
        let function = tables.iter().position(|table| *table == self.table).unwrap() as u8 + 1;
        let words = client.read(unit, function, self.address, self.words).unwrap();
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let raw = words.iter().fold(0, |raw: u32, word| raw << 16 | u32::from(*word));
        let number = match (self.kind.as_str(), raw) {
            ("text", _) => {
                let text = str::from_utf8(&bytes).unwrap().trim_end_matches('\0');
                return Some(text).filter(|text| !text.is_empty()).into();
            }
            ("u16", 0xFFFF) | ("i16", 0x8000) | ("u32", u32::MAX) | ("i32", 0x8000_0000) => {
                f64::NAN
            }
            ("i16", _) => (raw as i16).into(),
            ("i32", _) => (raw as i32).into(),
            ("f32", _) => f32::from_bits(raw).into(),
            _ => raw.into(),
        };
        (number * self.scale).into()
    }

    /// Compares with a field's value in JSON, within the register's resolution and `slack`.
    #[track_caller]
    pub(crate) fn assert_shows(
        &self,
        read: &serde_json::Value,
        field: &serde_json::Value,
        slack: f64,
    ) {
        let states = ["sleep", "charging", "discharging", "idle", "starting", "fault"];
        let state = states.iter().position(|state| self.field == "state" && field == state);
        let number =
            field.as_f64().or(field.as_bool().map(f64::from)).or(state.map(|at| at as f64));
        let Some(number) = number.or(self.stand_in.filter(|_| field.is_null())) else {
            return assert_eq!(read, field, "{self:?}");
        };
        let resolution = if self.kind == "f32" { number.abs() * 1e-7 } else { self.scale * 0.5001 };
        let close = read.as_f64().is_some_and(|read| (read - number).abs() <= resolution + slack);
        assert!(close, "{read} is not {field} in {self:?}");
    }
}
