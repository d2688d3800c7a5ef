//! The rules, with the right values worked out by hand from the manual.
#![cfg(test)]

mod absent_frames;
mod bank_fields;
mod bank_past;
mod bank_verdicts;
mod compat;
mod contactors;
mod derating;
mod energy;
mod latches;
mod power_limits;
mod rack;
mod shares;
mod verdicts;
