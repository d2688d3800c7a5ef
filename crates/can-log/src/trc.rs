//! PEAK's trace format, versions 1.0 to 2.1.

use codec::{CanId, Frame};

use super::parsing::{self, BAD_DATA, BAD_ID, Outcome, Parsed};

/// CAN FD lengths by their length code.
const LENGTHS: [usize; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

#[derive(Default)]
pub(super) struct Trc {
    /// PEAK's letters for the columns before the data. Empty for version 1.0, which has no header.
    columns: String,
}

impl Trc {
    pub(super) fn parse<'a>(&mut self, line: &'a str) -> Outcome<'a> {
        if let Some(version) = line.strip_prefix(";$FILEVERSION=") {
            let columns = match version.trim() {
                "1.0" => "",
                "1.1" => "NOTIl",
                "1.2" => "NOBTIl",
                "1.3" => "NOBTIRl",
                "2.0" => "NOTIdl",
                "2.1" | "3.0" => "NOTBIdRL",
                _ => return Err("this version of TRC is not known"),
            };
            self.columns = columns.to_owned();
        } else if let Some(columns) = line.strip_prefix(";$COLUMNS=") {
            self.columns = columns
                .chars()
                .filter(char::is_ascii_alphabetic)
                .take_while(|letter| *letter != 'D')
                .collect();
        }
        if line.starts_with(';') {
            return Ok(None);
        }
        let mut words = line.split_ascii_whitespace().peekable();
        let (mut time, mut interface, mut kind, mut id, mut len) =
            (None, "", "DT", Err(BAD_ID), Err(BAD_DATA));
        for column in if self.columns.is_empty() { "NOIl" } else { &self.columns }.chars() {
            let word = words.next().ok_or("it ends early")?;
            match column {
                'O' => time = Some(parsing::time(word, 1_000_000)?),
                'B' => interface = word,
                'T' if matches!(word, "ST" | "EC" | "ER" | "EV" | "Error" | "Warng") => {
                    return Ok(None);
                }
                'T' => kind = word,
                'I' if word == "FFFFFFFF" => return Ok(None),
                'I' => id = CanId::from_hex(word, word.len() > 4).ok_or(BAD_ID),
                'l' => len = word.parse().map_err(|_| BAD_DATA),
                'L' => {
                    len = word
                        .parse()
                        .ok()
                        .and_then(|code: usize| LENGTHS.get(code).copied())
                        .ok_or(BAD_DATA)
                }
                _ => {}
            }
        }
        let frame = match kind {
            _ if words.peek() == Some(&"ERROR") => return Ok(None),
            _ if kind == "RR" || words.peek() == Some(&"RTR") => Frame::remote(id?),
            "FD" | "FB" | "FE" | "BI" => parsing::frame(id?, true, len?, words, 16)?,
            _ => parsing::frame(id?, false, len?.min(8), words, 16)?,
        };
        Ok(Some(Parsed { time, interface, frame }))
    }
}
