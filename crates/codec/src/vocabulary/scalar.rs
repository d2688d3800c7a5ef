//! The one description of each named field. Docs, exports, metrics and the page derive from it.

/// Programs match this exhaustively, so it never grows. For kWh and kΩ, see
/// [`crate::Vocabulary::unit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    None,
    Volt,
    Ampere,
    Watt,
    AmpereHour,
    Celsius,
    Percent,
    Second,
}

impl Unit {
    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::None => "",
            Self::Volt => "V",
            Self::Ampere => "A",
            Self::Watt => "W",
            Self::AmpereHour => "Ah",
            Self::Celsius => "°C",
            Self::Percent => "%",
            Self::Second => "s",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Measure,
    Count,
    Flag,
    State,
    /// Sixteen condition flags.
    Word,
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Pack,
    State,
    Limits,
    Extremes,
    Series,
    Nameplate,
    Versions,
    Conditions,
    Levels,
    /// What the gateway knows, rather than the battery. It answers while the battery is stale.
    Link,
    /// A signal of a DBC file.
    Signals,
}

#[derive(Clone, Copy, Debug)]
pub struct Info {
    pub group: Group,
    pub kind: Kind,
    pub unit: Unit,
    pub meaning: &'static str,
}

macro_rules! scalars {
    ($($group:ident { $($variant:ident $name:literal $kind:ident $unit:ident $meaning:literal;)* })*) => {
        /// A field that a battery has one of.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Scalar { $($($variant,)*)* }

        impl Scalar {
            pub const ALL: &[Self] = &[$($(Self::$variant,)*)*];

            pub fn name(self) -> &'static str {
                match self { $($(Self::$variant => $name,)*)* }
            }

            pub fn info(self) -> &'static Info {
                static TABLE: &[Info] = &[$($(Info {
                    group: Group::$group,
                    kind: Kind::$kind,
                    unit: Unit::$unit,
                    meaning: $meaning,
                },)*)*];
                &TABLE[self as usize]
            }
        }
    };
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ScalarSet(u128);

const _: () = assert!(Scalar::ALL.len() <= 128);

impl ScalarSet {
    pub(crate) fn insert(&mut self, scalar: Scalar) {
        self.0 |= 1 << scalar as u8;
    }

    pub(crate) fn remove(&mut self, scalar: Scalar) {
        self.0 &= !(1 << scalar as u8);
    }

    pub(crate) fn contains(self, scalar: Scalar) -> bool {
        self.0 >> scalar as u8 & 1 == 1
    }
}

scalars! {
    Pack {
        Voltage "voltage" Measure Volt "Pack voltage";
        Current "current" Measure Ampere "Pack current, positive while charging";
        Power "power" Measure Watt "Pack power, positive while charging";
        Soc "soc" Measure Percent "State of charge";
        Soh "soh" Measure Percent "State of health";
        Cycles "cycles" Count None "Charge cycles";
        CapacityRemaining "capacity_remaining" Measure AmpereHour "Charge left";
        CapacityFull "capacity_full" Measure AmpereHour "Charge when full";
        BmsTemperature "bms_temperature" Measure Celsius "Temperature of the BMS";
        PackTemperature "pack_temperature" Measure Celsius "Temperature of the pack";
        EnergyCharged "energy_charged" Measure None "Energy that has gone in";
        EnergyDischarged "energy_discharged" Measure None "Energy that has come out";
        EnergyRemaining "energy_remaining" Measure None "Energy left";
        EnergyToFull "energy_to_full" Measure None "Energy that a charge can still add";
        InsulationResistance "insulation_resistance" Measure None "Resistance between the pack and earth";
    }
    State {
        State "state" State None "0 sleep, 1 charging, 2 discharging, 3 idle, 4 starting, 5 fault";
        ChargeSwitch "charge_switch" Flag None "The charge switch conducts";
        DischargeSwitch "discharge_switch" Flag None "The discharge switch conducts";
        ModulesOffline "modules_offline" Count None "Modules that the battery has lost";
        ModulesBlockingCharge "modules_blocking_charge" Count None "Modules that forbid charging";
        ModulesBlockingDischarge "modules_blocking_discharge" Count None "Modules that forbid discharging";
        MayJoin "may_join" Flag None "For a bank's member: its voltage is near enough to the bank's for it to close";
    }
    Limits {
        ChargeVoltageLimit "charge_voltage_limit" Measure Volt "Highest voltage to charge to";
        DischargeVoltageLimit "discharge_voltage_limit" Measure Volt "Lowest voltage to discharge to";
        ChargeCurrentLimit "charge_current_limit" Measure Ampere "Highest charge current";
        DischargeCurrentLimit "discharge_current_limit" Measure Ampere "Highest discharge current, as a magnitude";
        ChargeAllowed "charge_allowed" Flag None "Charging is allowed";
        DischargeAllowed "discharge_allowed" Flag None "Discharging is allowed";
        ForceChargeRequest "force_charge_request" Flag None "The battery asks to be charged now";
        BalanceChargeRequest "balance_charge_request" Flag None "The battery asks for a balancing charge";
        ChargeLimitedBy "charge_limited_by" Text None "What holds the charge current limit down";
        DischargeLimitedBy "discharge_limited_by" Text None "What holds the discharge current limit down";
        ChargeLimitReason "charge_limit_reason" Count None "1 battery, 2 config, 3 a curve, 4 recovering, 5 protection, 6 unavailable input, 7 bank, 8 state, 9 fault";
        DischargeLimitReason "discharge_limit_reason" Count None "As charge_limit_reason";
        BatteryChargeCurrentLimit "battery_charge_current_limit" Measure Ampere "The charge current limit as the battery sent it; not one to obey";
        BatteryDischargeCurrentLimit "battery_discharge_current_limit" Measure Ampere "The discharge current limit as the battery sent it; not one to obey";
        ChargePowerLimit "charge_power_limit" Measure Watt "Highest charge power";
        DischargePowerLimit "discharge_power_limit" Measure Watt "Highest discharge power, as a magnitude";
        ChargeLimitMember "charge_limit_member" Count None "The place of the member that holds a bank's charge limit down, from 1; 0 for the bank itself";
        DischargeLimitMember "discharge_limit_member" Count None "The place of the member that holds a bank's discharge limit down, from 1; 0 for the bank itself";
    }
    Extremes {
        CellVoltageMax "cell_voltage_max" Measure Volt "Highest cell voltage";
        CellVoltageMin "cell_voltage_min" Measure Volt "Lowest cell voltage";
        CellVoltageMaxIndex "cell_voltage_max_index" Count None "Where the highest cell voltage is";
        CellVoltageMinIndex "cell_voltage_min_index" Count None "Where the lowest cell voltage is";
        CellTemperatureMax "cell_temperature_max" Measure Celsius "Highest cell temperature";
        CellTemperatureMin "cell_temperature_min" Measure Celsius "Lowest cell temperature";
        CellTemperatureMaxIndex "cell_temperature_max_index" Count None "Where the highest cell temperature is";
        CellTemperatureMinIndex "cell_temperature_min_index" Count None "Where the lowest cell temperature is";
        ModuleVoltageMax "module_voltage_max" Measure Volt "Highest module voltage";
        ModuleVoltageMin "module_voltage_min" Measure Volt "Lowest module voltage";
        ModuleVoltageMaxIndex "module_voltage_max_index" Count None "Where the highest module voltage is";
        ModuleVoltageMinIndex "module_voltage_min_index" Count None "Where the lowest module voltage is";
        ModuleTemperatureMax "module_temperature_max" Measure Celsius "Highest module temperature";
        ModuleTemperatureMin "module_temperature_min" Measure Celsius "Lowest module temperature";
        ModuleTemperatureMaxIndex "module_temperature_max_index" Count None "Where the highest module temperature is";
        ModuleTemperatureMinIndex "module_temperature_min_index" Count None "Where the lowest module temperature is";
        CellVoltageSpread "cell_voltage_spread" Measure Volt "The highest cell voltage less the lowest";
    }
    Nameplate {
        Manufacturer "manufacturer" Text None "Manufacturer";
        Model "model" Text None "Model";
        SerialNumber "serial_number" Text None "Serial number";
        VoltageRated "voltage_rated" Measure Volt "Rated pack voltage";
        CapacityRated "capacity_rated" Measure AmpereHour "Rated pack capacity";
        CellCount "cell_count" Count None "Cells in series";
        ModuleCount "module_count" Count None "Modules";
        CellsPerModule "cells_per_module" Count None "Cells in each module";
        CellsParallel "cells_parallel" Count None "Cells in parallel";
        TemperatureCount "temperature_count" Count None "Temperature probes";
        CellVoltageRated "cell_voltage_rated" Measure Volt "Rated cell voltage";
        CellCapacityRated "cell_capacity_rated" Measure AmpereHour "Rated cell capacity";
        CellChemistry "cell_chemistry" Count None "1 LFP";
        CellCase "cell_case" Count None "1 soft case, 2 hard case";
        ProductionYear "production_year" Count None "Year of production";
        ProductionMonth "production_month" Count None "Month of production";
        ProductionDay "production_day" Count None "Day of production";
    }
    Versions {
        HardwareVariant "hardware_variant" Count None "0 none, 1 A, 2 B";
        HardwareMajor "hardware_major" Count None "Hardware version, major";
        HardwareMinor "hardware_minor" Count None "Hardware version, minor";
        SoftwareName "software_name" Text None "Firmware name";
        SoftwareMajor "software_major" Count None "Firmware version, major";
        SoftwareMinor "software_minor" Count None "Firmware version, minor";
        SoftwareBuild "software_build" Count None "Firmware build";
        SoftwareVersion "software_version" Count None "Firmware version, as one number";
        DevelopmentMajor "development_major" Count None "Development version, major";
        DevelopmentMinor "development_minor" Count None "Development version, minor";
    }
    Conditions {
        Alarms "alarms" Word None "Warnings, one bit each";
        Protections "protections" Word None "Tripped protections, one bit each";
        Faults "faults" Word None "Faults, one bit each";
    }
    Levels {
        LevelCellOvervoltage "alarm_level.cell_overvoltage" Count None "Cell overvoltage level, 0 to 3";
        LevelCellUndervoltage "alarm_level.cell_undervoltage" Count None "Cell undervoltage level, 0 to 3";
        LevelOvertemperature "alarm_level.overtemperature" Count None "Overtemperature level, 0 to 3";
        LevelUndertemperature "alarm_level.undertemperature" Count None "Undertemperature level, 0 to 3";
        LevelChargeOvercurrent "alarm_level.charge_overcurrent" Count None "Charge overcurrent level, 0 to 3";
        LevelDischargeOvercurrent "alarm_level.discharge_overcurrent" Count None "Discharge overcurrent level, 0 to 3";
    }
    Link {
        Online "online" Flag None "The last answer is younger than stale_after";
        Age "age" Measure Second "Time since the last answer";
        Heartbeat "heartbeat" Count None "Goes up by 1 with each snapshot; 0 follows 65534";
        FramesReceived "frames_received" Count None "Good frames from the battery";
        FramesRejected "frames_rejected" Count None "Frames dropped as short, corrupt or conflicting";
        Timeouts "timeouts" Count None "Polls that got no answer";
        CommandCount "command_count" Count None "Writes that named a command";
        CommandResult "command_result" Count None "Outcome of the last command: 0, or its exception code";
        ValuesRejected "values_rejected" Count None "Values withheld as impossible";
        MembersTotal "members_total" Count None "Members of the bank";
        MembersOnline "members_online" Count None "Members of the bank that are online";
        MembersInService "members_in_service" Count None "Members of the bank that are in service";
        Seconds "seconds" Count None "Goes up by 1 each second; 0 follows 65534";
        UnitId "unit" Count None "Modbus unit id";
        UnitName "name" Text None "Name in the config";
        ProtocolName "protocol" Text None "Name of the protocol, or bank";
        AlarmsLatched "alarms_latched" Word None "Every bit of alarms since the last acknowledge";
        ProtectionsLatched "protections_latched" Word None "Every bit of protections since the last acknowledge";
        FaultsLatched "faults_latched" Word None "Every bit of faults since the last acknowledge";
    }
}
