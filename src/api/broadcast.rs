//! A stream whose messages are written to many clients from the same bytes.
//!
//! tonic copies every message into a buffer of the call's own. With hundreds of watchers those buffers do not
//! stay in the cache, and filling them is a third of the server's work. So such a call gives tonic no messages,
//! and `deliver` puts the real ones into its response afterwards.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use bytes::{BufMut, Bytes};
use futures_util::{FutureExt, StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use parking_lot::Mutex;
use prost::Message;
use tonic::{Response, Status};

use super::Stream;
use super::status::trailers;

/// Before each gRPC message: a flag for compression, and its length.
const PREFIX: usize = 5;
/// Messages that are ready together share a write, until they come to this.
const BATCH_BYTES: usize = 16 << 10;

/// A message as gRPC sends it. A clone shares its bytes.
#[derive(Clone)]
pub(super) struct Packet(Bytes);

impl Packet {
    pub fn of(message: &impl Message) -> Self {
        let length = message.encoded_len();
        let mut bytes = Vec::with_capacity(PREFIX + length);
        bytes.put_u8(0);
        bytes.put_u32(length as u32);
        message.encode_raw(&mut bytes);
        Self(bytes.into())
    }
}

/// Carries a body past tonic, as an extension of the response.
#[derive(Clone)]
struct Parcel(Arc<Mutex<Body>>);

/// The answer to a call whose route ends in `deliver`.
pub(super) fn respond<M: Send + 'static>(packets: Stream<Packet>) -> Response<Stream<M>> {
    let mut response = Response::new(stream::empty().boxed());
    response.extensions_mut().insert(Parcel(Arc::new(Mutex::new(body(packets)))));
    response
}

/// A refusal has no parcel, and passes as it is.
pub(super) fn deliver(mut response: http::Response<tonic::body::Body>) -> http::Response<Body> {
    match response.extensions_mut().remove::<Parcel>() {
        Some(Parcel(body)) => response.map(|_| std::mem::take(&mut *body.lock())),
        None => response.map(Body::new),
    }
}

fn body(packets: Stream<Packet>) -> Body {
    let frames = stream::unfold(Some(Box::pin(packets.peekable())), async |packets| {
        let mut packets = packets?;
        let first = match packets.next().await.unwrap_or_else(|| Err(Status::ok(""))) {
            Ok(Packet(bytes)) => bytes,
            Err(status) => return Some((trailers(&status), None)),
        };
        let (mut room, mut more) = (BATCH_BYTES.saturating_sub(first.len()), Vec::new());
        while room > 0
            && let Some(Some(Ok(Packet(next)))) = packets.as_mut().next_if(Result::is_ok).now_or_never()
        {
            room = room.saturating_sub(next.len());
            more.extend_from_slice(&next);
        }
        let batch = if more.is_empty() { first } else { [&*first, &more].concat().into() };
        Some((Frame::data(batch), Some(packets)))
    });
    Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>)))
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use tonic::Code;

    use super::*;

    fn packet(bytes: usize) -> Packet {
        Packet::of(&vec![7u8; bytes])
    }

    async fn frames(packets: Vec<Result<Packet, Status>>) -> (Vec<Bytes>, Status) {
        let (mut body, mut data) = (body(stream::iter(packets).boxed()), Vec::new());
        loop {
            match body.frame().await.unwrap().unwrap().into_data() {
                Ok(bytes) => data.push(bytes),
                Err(last) => {
                    assert!(body.frame().await.is_none());
                    return (data, Status::from_header_map(last.trailers_ref().unwrap()).unwrap());
                }
            }
        }
    }

    #[tokio::test]
    async fn a_large_packet_is_sent_from_its_own_bytes() {
        let large = packet(BATCH_BYTES);
        let (data, status) = frames(vec![Ok(large.clone()), Ok(large.clone())]).await;
        assert_eq!(data.iter().map(|bytes| bytes.as_ptr()).collect::<Vec<_>>(), [large.0.as_ptr(); 2]);
        assert_eq!(status.code(), Code::Ok);
    }

    #[tokio::test]
    async fn small_packets_share_frames_and_all_come_before_an_error() {
        let packets: Vec<_> = (0..300).map(packet).collect();
        let ending = Err(Status::unavailable("it is 100% over\n"));
        let (data, status) = frames(packets.iter().cloned().map(Ok).chain([ending]).collect()).await;
        assert_eq!(data.concat(), packets.iter().flat_map(|packet| packet.0.to_vec()).collect::<Vec<_>>());
        assert_eq!(data.len(), 3);
        assert_eq!((status.code(), status.message()), (Code::Unavailable, "it is 100% over\n"));
    }
}
