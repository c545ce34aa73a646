//! The messages of routing netlink, which describe the host's interfaces, addresses, routes and neighbours.
//!
//! They are laid out alike on both sides, but in each side's byte order. An attribute whose type is not known here cannot be converted, so
//! it becomes an empty one of type 0, which readers pass over.

use rustix::io::Errno;

use super::errno;
use super::shape::Shape;

/// Which way messages go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Toward {
    Host,
    Guest,
}

const HEADER: Shape = Shape("ihhii");
const HEADER_SIZE: usize = 16;
const ATTRIBUTE_HEADER: usize = 4;
const ERROR: u16 = 2;
const DONE: u16 = 3;

/// The attributes of some shape, by their types.
type Attributes = &'static [(&'static [u16], Shape)];

/// What follows the header in the messages about one kind of object.
struct Body {
    /// The type of the first of the four messages: to make, delete, get and set the object.
    first: u16,
    head: Shape,
    head_size: usize,
    attributes: Attributes,
}

#[rustfmt::skip]
const BODIES: [Body; 4] = [
    // Links: names, addresses and states; numbers and 32-bit statistics; 64-bit statistics; the map.
    Body { first: 16, head: Shape("bbhiii"), head_size: 16, attributes: &[
        (&[1, 2, 3, 6, 16, 17, 20, 33, 34, 36, 38, 39, 53, 54, 56, 57], Shape::BYTES),
        (&[4, 5, 7, 10, 13, 15, 21, 27, 29, 30, 31, 32, 35, 37, 40, 41, 47, 48, 50, 51, 58, 59, 60], Shape::INTS),
        (&[23], Shape("q*")),
        (&[14], Shape("qqqh")),
    ] },
    // Addresses: the addresses and the label; lifetimes and flags.
    Body { first: 20, head: Shape("bbbbi"), head_size: 8, attributes: &[
        (&[1, 2, 3, 4, 5, 7, 11], Shape::BYTES),
        (&[6, 8, 9, 10], Shape::INTS),
    ] },
    // Routes: addresses and the preference; interfaces, priority, table and lifetimes.
    Body { first: 24, head: Shape("bbbbbbbbi"), head_size: 12, attributes: &[
        (&[1, 2, 5, 7, 20], Shape::BYTES),
        (&[3, 4, 6, 11, 12, 15, 16, 23, 25], Shape::INTS),
    ] },
    // Neighbours: addresses; lifetimes and probes.
    Body { first: 28, head: Shape("bbhih"), head_size: 12, attributes: &[
        (&[1, 2], Shape::BYTES),
        (&[3, 4, 8, 9], Shape::INTS),
    ] },
];

/// Converts the messages in `bytes`, of which the last may be cut short. Fails with the type of a request that cannot be converted.
pub fn convert(mut bytes: &mut [u8], toward: Toward) -> Result<(), u16> {
    while let Some(header) = bytes.first_chunk_mut::<HEADER_SIZE>() {
        let host = convert_keeping_host(header, HEADER, toward);
        let length = u32::from_ne_bytes([host[0], host[1], host[2], host[3]]) as usize;
        let kind = u16::from_ne_bytes([host[4], host[5]]);
        let size = length.max(HEADER_SIZE).min(bytes.len());
        convert_body(&mut bytes[HEADER_SIZE..size], kind, toward)?;
        bytes = bytes.get_mut(size.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(())
}

fn convert_body(bytes: &mut [u8], kind: u16, toward: Toward) -> Result<(), u16> {
    if let Some(body) = BODIES.iter().find(|body| (body.first..body.first + 4).contains(&kind)) {
        body.head.convert(bytes);
        let attributes = bytes.get_mut(body.head_size..).unwrap_or_default();
        return if convert_attributes(attributes, body.attributes, toward) { Ok(()) } else { Err(kind) };
    }
    match (kind, toward, bytes.split_first_chunk_mut::<4>()) {
        (ERROR | DONE, Toward::Guest, Some((number, request))) => {
            let error = match i32::from_ne_bytes(*number) {
                error @ -4095..0 => -(errno::translate(Errno::from_raw_os_error(-error)).1 as i32),
                other => other,
            };
            *number = error.to_be_bytes();
            if kind == ERROR { convert(request, toward) } else { Ok(()) }
        }
        (DONE.., Toward::Host, _) => Err(kind),
        _ => Ok(()),
    }
}

/// Converts attributes, and tells whether that has lost nothing which the host was to act on.
fn convert_attributes(mut bytes: &mut [u8], known: Attributes, toward: Toward) -> bool {
    while let Some(header) = bytes.first_chunk_mut::<ATTRIBUTE_HEADER>() {
        let host = convert_keeping_host(header, Shape("hh"), toward);
        let [length, kind] = [[host[0], host[1]], [host[2], host[3]]].map(u16::from_ne_bytes);
        let size = usize::from(length).max(ATTRIBUTE_HEADER).min(bytes.len());
        match known.iter().find(|(kinds, _)| kinds.contains(&kind)) {
            Some((_, shape)) => shape.convert(&mut bytes[ATTRIBUTE_HEADER..size]),
            None if toward == Toward::Host && kind != 0 => return false,
            None => bytes[2..size].fill(0),
        }
        bytes = bytes.get_mut(size.next_multiple_of(4)..).unwrap_or_default();
    }
    true
}

/// Converts a header, and returns it in the host's order.
fn convert_keeping_host<const N: usize>(header: &mut [u8; N], shape: Shape, toward: Toward) -> [u8; N] {
    let before = *header;
    shape.convert(header);
    if toward == Toward::Host { *header } else { before }
}
