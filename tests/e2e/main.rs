//! The binary, as a user runs it. Batteries are played from the test vectors, over slcan.
#![cfg(test)]

mod adapters;
mod arrays;
mod banks;
mod command_words;
mod commands;
mod contactors;
mod dbc;
mod dbc_commanding;
mod dbc_reading;
mod derating;
mod docs;
mod doubt;
mod exports;
mod faults;
mod files;
mod http;
mod instances;
mod known_maps;
mod read_and_send;
mod reading;
mod recordings;
mod rehearsal;
mod reload;
mod scan;
mod service;
mod silence;
mod simulated_time;
mod slow_frames;
mod state;
mod support;
mod tables;
mod troubles;
mod verdicts;
