//! The server on loopback and on a pseudo-terminal, with requests and answers as literal bytes.
#![cfg(test)]

mod conformance;
mod rig;
mod rtu;
mod stalls;
mod tcp;
mod tls;
