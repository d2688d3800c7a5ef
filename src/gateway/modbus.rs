//! The site as the Modbus server sees it.

use modbus_server::{Caller, Identity, Refusal, Units, Warrant, Write, Writing};

use super::exceptions::{map_table, read_refusal};
use super::site::Shared;
use super::write;

/// What device identification gives for an array, in place of a protocol.
pub(crate) const ARRAY_MODEL: &str = "array";

impl Units for Shared {
    fn read(
        &self,
        unit: u8,
        table: modbus_server::Table,
        address: u16,
        out: &mut [u8],
    ) -> Result<(), Refusal> {
        let site = self.site.load();
        let (table, now) = (map_table(table), self.clock.now());
        let Some(unit) = site.unit(unit) else {
            let array = site.array(unit).ok_or(Refusal::NO_SUCH_UNIT)?;
            self.controller.saw_read(now);
            return array.read(table, address, now, out);
        };
        self.controller.saw_read(now);
        unit.read_registers(table, address, self.writes.get(), now, out)
            .map_err(|cause| read_refusal(cause, unit, table, address, out.len() / 2, now))?;
        unit.read_back(table, address, out);
        Ok(())
    }

    fn write(&self, write: Write) -> Writing {
        self.write_from(write, &Caller::Address)
    }

    fn write_from(&self, write: Write, caller: &Caller) -> Writing {
        self.write_under(write, caller, Warrant::default())
    }

    fn write_under(&self, write: Write, caller: &Caller, warrant: Warrant) -> Writing {
        write::start(write, caller, warrant, self)
    }

    fn write_refused(&self, write: &Write) {
        write::release_for_sleep(&self.site.load(), write);
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        let site = self.site.load();
        let (model, name) = match site.unit(unit) {
            Some(unit) => (unit.protocol_name(), &unit.config.name),
            None => (ARRAY_MODEL, &site.array(unit)?.name),
        };
        Some(Identity {
            product: env!("CARGO_PKG_NAME"),
            version: env!("CARGO_PKG_VERSION"),
            model: model.to_owned(),
            name: name.clone(),
        })
    }

    fn writer_is_alive(&self) {
        self.controller.made_request(self.clock.now());
    }
}
