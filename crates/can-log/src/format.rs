//! Finds a log's format from its lines.

use std::borrow::Cow;

use super::parsing::{Outcome, Parsed};
use super::{
    asc::Asc, busmaster::BusMaster, canboat::Canboat, candump::Candump, carbus, crtd, pp2can,
    table::Table, terminal, trc::Trc, yacht_devices,
};

#[derive(Default)]
pub(super) enum Format {
    #[default]
    Unknown,
    Candump(Candump),
    Asc(Asc),
    Trc(Trc),
    Table(Table),
    BusMaster(BusMaster),
    Canboat(Canboat),
    /// A format in which each line stands alone.
    Plain(fn(&str) -> Outcome<'_>),
}

impl Format {
    pub(super) fn parse<'a>(
        &mut self,
        line: &'a str,
    ) -> Result<Option<Parsed<'a>>, Cow<'static, str>> {
        if line.is_empty() || line.starts_with('#') || line.starts_with("//") || line == "\x1A" {
            return Ok(None);
        }
        Ok(match self {
            Self::Candump(candump) => candump.parse(line)?,
            Self::Asc(asc) => asc.parse(line)?,
            Self::Trc(trc) => trc.parse(line)?,
            Self::Table(table) => table.parse(line)?,
            Self::BusMaster(busmaster) => busmaster.parse(line)?,
            Self::Canboat(canboat) => canboat.parse(line)?,
            Self::Plain(parse) => parse(line)?,
            Self::Unknown => self.detect(line)?,
        })
    }

    /// The next frame of the last line, where a line can stand for several.
    pub(super) fn next_of_line(&mut self) -> Option<Parsed<'static>> {
        let Self::Canboat(canboat) = self else { return None };
        canboat.next_of_line()
    }

    fn from_header(line: &str) -> Option<Self> {
        Some(match line.as_bytes() {
            _ if Asc::is_header(line) => Self::Asc(Asc::default()),
            _ if carbus::is_header(line) => Self::Plain(carbus::parse),
            [b';', ..] => Self::Trc(Trc::default()),
            _ if line.starts_with("***BUSMASTER") => Self::BusMaster(BusMaster::default()),
            _ => return None,
        })
    }

    fn detect<'a>(&mut self, line: &'a str) -> Result<Option<Parsed<'a>>, Cow<'static, str>> {
        if let Some(table) = Table::from_header(line) {
            *self = Self::Table(table);
            return Ok(None);
        }
        if let Some(format) = Self::from_header(line) {
            *self = format;
            return self.parse(line);
        }
        if crtd::is_comment(line) {
            *self = Self::Plain(crtd::parse);
            return Ok(None);
        }
        // These have no header, or an excerpt has lost it.
        let stateful = [
            Self::Candump(Candump::default()),
            Self::Asc(Asc::default()),
            Self::BusMaster(BusMaster::default()),
            Self::Canboat(Canboat::default()),
        ];
        let plain =
            [crtd::parse, carbus::parse, pp2can::parse, terminal::parse, yacht_devices::parse]
                .map(Self::Plain);
        for mut format in stateful.into_iter().chain(plain) {
            if let Ok(Some(parsed)) = format.parse(line) {
                *self = format;
                return Ok(Some(parsed));
            }
        }
        Ok(Candump::default().parse(line)?)
    }
}
