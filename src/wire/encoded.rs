//! Messages that pass through tonic as bytes.
//!
//! tonic encodes and decodes on the threads that answer failure reports, so a message that may be large is left
//! to the call's own thread. Placements are also encoded straight from the model.
//!
//! Building a `v1::Placement` allocates a string for every node and link. The replies that carry many
//! placements skip that, know their exact size as they grow, and can be encoded once for many watchers.

use std::fmt::Display;
use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use prost::encoding::{DecodeContext, WireType, encode_key, encode_varint, encoded_len_varint, skip_field};
use prost::{DecodeError, Message};

use super::{write_reason, write_status};
use crate::model::{Placement, Reason, Refusal, Route, Topology};

/// Enough for most placements.
const USUAL_BYTES: usize = 512;

/// The bytes of a message, which stand in for it.
#[derive(Clone, Debug, Default)]
pub struct Encoded(Bytes);

impl Encoded {
    pub fn of(message: &impl Message) -> Self {
        Self(message.encode_to_vec().into())
    }

    pub fn read<M: Message + Default>(&self) -> Result<M, Refusal> {
        M::decode(&*self.0).map_err(malformed)
    }
}

/// The refusal of a request that is not the message that its method takes.
pub fn malformed(cause: impl Display) -> Refusal {
    Refusal::invalid("", format!("{cause}; generate the client from xhaul's own protos"))
}

impl Message for Encoded {
    fn merge(&mut self, mut input: impl Buf) -> Result<(), DecodeError> {
        self.0 = input.copy_to_bytes(input.remaining());
        Ok(())
    }

    fn encode_raw(&self, out: &mut impl BufMut) {
        out.put_slice(&self.0);
    }

    fn merge_field(
        &mut self,
        tag: u32,
        wire_type: WireType,
        input: &mut impl Buf,
        cx: DecodeContext,
    ) -> Result<(), DecodeError> {
        skip_field(wire_type, tag, input, cx)
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

/// A reply under construction.
#[derive(Debug, Default)]
pub struct Encoder {
    bytes: Vec<u8>,
    /// The last reason that was written, and its field. All the demands that one failure hits have the same.
    reason: Option<(Arc<Reason>, Vec<u8>)>,
}

impl Encoder {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Adds an entry to the repeated `Placement` field with this number.
    pub fn placement(&mut self, field: u32, topology: &Topology, placement: &Placement) {
        self.bytes.reserve(USUAL_BYTES);
        self.nested(field, |out| {
            out.text(1, &placement.demand.id);
            out.varint(2, write_status(placement.status()) as u64);
            for (field, route) in (3..).zip(placement.running()) {
                out.nested(field, |out| out.route(topology, route));
            }
            placement.reason.iter().for_each(|reason| out.reason(reason));
            out.varint(6, placement.revision);
        });
    }

    /// Ends the reply with its other fields, which are those set in `rest`.
    pub fn finish(mut self, rest: &impl Message) -> Encoded {
        rest.encode_raw(&mut self.bytes);
        Encoded(self.bytes.into())
    }

    fn reason(&mut self, reason: &Arc<Reason>) {
        self.reason.take_if(|(last, _)| !Arc::ptr_eq(last, reason));
        let (_, field) = self.reason.get_or_insert_with(|| {
            let mut field = Vec::new();
            prost::encoding::message::encode(5, &write_reason(reason), &mut field);
            (reason.clone(), field)
        });
        self.bytes.extend_from_slice(field);
    }

    fn route(&mut self, topology: &Topology, route: &Route) {
        for site in &route.sites {
            self.nested(1, |out| {
                site.function.iter().filter(|name| !name.is_empty()).for_each(|name| out.text(1, name));
                out.text(2, &topology.node(site.node).name);
                out.double(3, site.cpu.get());
                out.double(4, site.memory.get());
                out.double(5, site.storage.get());
                site.vm.iter().for_each(|vm| out.text(6, &vm.id.to_string()));
            });
        }
        for flow in &route.flows {
            self.nested(2, |out| {
                flow.path.nodes().for_each(|node| out.text(1, &topology.node(node).name));
                flow.path.links().for_each(|link| out.text(2, &topology.link(link).name));
                out.double(3, flow.rate.get());
            });
        }
        self.double(3, route.delay.get());
        route.split.iter().for_each(|split| self.text(4, split));
        self.double(5, route.tx_power_w);
    }

    /// Leaves one byte for the length, and widens that afterwards if it is not enough.
    fn nested(&mut self, field: u32, write: impl FnOnce(&mut Self)) {
        encode_key(field, WireType::LengthDelimited, &mut self.bytes);
        let at = self.bytes.len();
        self.bytes.push(0);
        write(self);
        let length = self.bytes.len() - at - 1;
        let width = encoded_len_varint(length as u64);
        if width > 1 {
            self.bytes.resize(at + width + length, 0);
            self.bytes.copy_within(at + 1..at + 1 + length, at + width);
        }
        encode_varint(length as u64, &mut &mut self.bytes[at..at + width]);
    }

    fn text(&mut self, field: u32, text: &str) {
        encode_key(field, WireType::LengthDelimited, &mut self.bytes);
        encode_varint(text.len() as u64, &mut self.bytes);
        self.bytes.extend_from_slice(text.as_bytes());
    }

    fn varint(&mut self, field: u32, value: u64) {
        if value != 0 {
            prost::encoding::uint64::encode(field, &value, &mut self.bytes);
        }
    }

    fn double(&mut self, field: u32, value: f64) {
        if value != 0.0 {
            prost::encoding::double::encode(field, &value, &mut self.bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Delay, Demand};
    use crate::testing::{generated, solved};
    use crate::wire::{v1, write_placement};

    #[test]
    fn the_bytes_are_those_that_prost_would_write() {
        let mut scenario = generated("mixed sites=32 count=100");
        let hopeless = |id: &str| Demand {
            id: id.into(),
            max_delay: Some(Delay::ZERO),
            ..Demand::clone(&scenario.demands[1])
        };
        let hopeless = [hopeless("x"), hopeless("y")].map(Arc::new);
        scenario.demands.extend(hopeless);
        let (plan, mut encoder) = (solved(&scenario, "auto", 0), Encoder::default());
        plan.placements.iter().for_each(|placement| encoder.placement(1, &scenario.topology, placement));
        let rest = v1::ListPlacementsResponse { revision: 7, ..Default::default() };
        let placements =
            plan.placements.iter().map(|placement| write_placement(&scenario.topology, placement)).collect();
        assert_eq!(
            encoder.finish(&rest).encode_to_vec(),
            v1::ListPlacementsResponse { placements, ..rest }.encode_to_vec()
        );
    }
}
