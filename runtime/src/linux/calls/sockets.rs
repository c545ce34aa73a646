//! Unix and Internet sockets: making, naming and connecting them, and their options.

use std::num::NonZero;
use std::os::fd::AsRawFd;
use std::time::Duration;

use rustix::event::PollFlags;
use rustix::fs::{self, OFlags};
use rustix::io::Errno;
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{self, AddressFamily, Protocol, Shutdown, SocketAddrAny, SocketFlags, SocketType};

use super::waiting::at_once;
use super::{Outcome, block, fail, host_result, require};
use crate::Address;
use crate::linux::abi::flags::{O_CLOEXEC, O_NONBLOCK};
use crate::linux::abi::{Fields, errno};
use crate::linux::descriptors::File;
use crate::linux::kernel::Kernel;
use crate::linux::threads::Wait;
use crate::memory::Access;

const TYPE_MASK: u32 = 0xf;
const LONGEST_NAME: usize = 128;

const SOL_SOCKET: i32 = 0xffff;
const SO_PEERCRED: i32 = 0x40;
const SO_ERROR: i32 = 0x1007;
const SO_RCVTIMEO: i32 = 0x2000;
const SO_SNDTIMEO: i32 = 0x4000;
/// The socket options that are made of `int`: SPARC's number, the host's, and how many there are.
const INT_OPTIONS: [(i32, i32, usize); 20] = [
    (0x1, libc::SO_DEBUG, 1),
    (0x2, libc::SO_PASSCRED, 1),
    (0x4, libc::SO_REUSEADDR, 1),
    (0x8, libc::SO_KEEPALIVE, 1),
    (0xc, libc::SO_PRIORITY, 1),
    (0x10, libc::SO_DONTROUTE, 1),
    (0x20, libc::SO_BROADCAST, 1),
    (SO_PEERCRED, libc::SO_PEERCRED, 3),
    (0x80, libc::SO_LINGER, 2),
    (0x100, libc::SO_OOBINLINE, 1),
    (0x200, libc::SO_REUSEPORT, 1),
    (0x800, libc::SO_RCVLOWAT, 1),
    (0x1000, libc::SO_SNDLOWAT, 1),
    (0x1001, libc::SO_SNDBUF, 1),
    (0x1002, libc::SO_RCVBUF, 1),
    (SO_ERROR, libc::SO_ERROR, 1),
    (0x1008, libc::SO_TYPE, 1),
    (0x1028, libc::SO_PROTOCOL, 1),
    (0x1029, libc::SO_DOMAIN, 1),
    (0x8000, libc::SO_ACCEPTCONN, 1),
];

impl Kernel {
    pub(super) fn socket(&mut self, family: i32, kind: u32, protocol: i32) -> Outcome<i32> {
        let (family, host_kind, flags, protocol) = describe(family, kind, protocol)?;
        self.install(net::socket_with(family, host_kind, flags, protocol)?, kind)
    }

    pub(super) fn socketpair(&mut self, family: i32, kind: u32, protocol: i32, numbers: Address) -> Outcome {
        self.guest.memory.check(numbers, 8, Access::Write)?;
        let (family, host_kind, flags, protocol) = describe(family, kind, protocol)?;
        let [first, second] = self.install_pair(net::socketpair(family, host_kind, flags, protocol)?, kind)?;
        self.put(numbers, self.record().int(first).int(second))
    }

    pub(super) fn bind(&mut self, socket: File, name: Address, size: i32) -> Outcome {
        Ok(net::bind(socket, &self.read_name(name, size)?)?)
    }

    pub(super) fn listen(&mut self, socket: File, backlog: i32) -> Outcome {
        Ok(net::listen(socket, backlog)?)
    }

    pub(super) fn connect(&mut self, socket: File, name: Address, size: i32) -> Outcome {
        let (name, flags) = (self.read_name(name, size)?, fs::fcntl_getfl(&socket)?);
        let result = at_once(&socket, || net::connect(&socket, &name));
        match result {
            _ if flags.contains(OFlags::NONBLOCK) => Ok(result?),
            Err(Errno::INPROGRESS | Errno::ALREADY) => self.wait_for(&socket, PollFlags::OUT),
            // The queue of a Unix socket is full.
            Err(Errno::AGAIN) => block(Wait::for_other_process()),
            Err(Errno::ISCONN) if self.threads.current().progress.resumed => Ok(()),
            _ => Ok(result?),
        }
    }

    pub(super) fn accept4(&mut self, socket: File, name: Option<Address>, size: Address, flags: u32) -> Outcome<i32> {
        require(sockopt::socket_acceptconn(&socket)?, Errno::INVAL)?;
        self.when_ready(&socket, PollFlags::IN)?;
        let (connection, peer) = net::acceptfrom_with(socket, socket_flags(flags)?)?;
        self.put_name(name, size, peer)?;
        self.install(connection, flags)
    }

    pub(super) fn getsockname(&mut self, socket: File, name: Address, size: Address) -> Outcome {
        self.put_name(Some(name), size, Some(net::getsockname(socket)?))
    }

    pub(super) fn getpeername(&mut self, socket: File, name: Address, size: Address) -> Outcome {
        self.put_name(Some(name), size, net::getpeername(socket)?)
    }

    pub(super) fn shutdown(&mut self, socket: File, how: u32) -> Outcome {
        let how = [Shutdown::Read, Shutdown::Write, Shutdown::Both].get(how as usize).ok_or(Errno::INVAL)?;
        Ok(net::shutdown(socket, *how)?)
    }

    pub(super) fn setsockopt(&mut self, socket: File, level: i32, option: i32, value: Address, size: i32) -> Outcome {
        if let Some(direction) = timeout_option(level, option) {
            require(size >= 2 * self.width().bytes() as i32, Errno::INVAL)?;
            let time = Some(self.read_timeval(value)?).filter(|time| !time.is_zero());
            return Ok(sockopt::set_socket_timeout(socket, direction, time)?);
        }
        let (level, option, count) = self.int_option(level, option, size)?;
        require(size >= 4 * count as i32, Errno::INVAL)?;
        let mut fields = Fields::read(&self.guest.memory, value, 4 * count as u64)?;
        let ints: Vec<_> = (0..count).map(|_| fields.int()).collect();
        // SAFETY: the array has this size, and holds no pointer: the longer options are known to have none.
        let result =
            unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, ints.as_ptr().cast(), 4 * count as u32) };
        host_result(result).map(drop)
    }

    pub(super) fn getsockopt(
        &mut self,
        socket: File,
        level: i32,
        option: i32,
        value: Address,
        size: Address,
    ) -> Outcome {
        let room = self.guest.memory.load::<u32>(size)? as i32;
        require(room >= 0, Errno::INVAL)?;
        let record = if let Some(direction) = timeout_option(level, option) {
            self.timeval(sockopt::socket_timeout(socket, direction)?.unwrap_or(Duration::ZERO))
        } else {
            let (host_level, host_option, count) = self.int_option(level, option, room)?;
            let (mut ints, mut length) = (vec![0i32; count], 4 * count as u32);
            // SAFETY: as in `setsockopt`.
            host_result(unsafe {
                libc::getsockopt(socket.as_raw_fd(), host_level, host_option, ints.as_mut_ptr().cast(), &mut length)
            })?;
            match (level, option, &ints[..]) {
                (SOL_SOCKET, SO_ERROR, &[error @ 1..4096]) => {
                    self.record().int(errno::translate(Errno::from_raw_os_error(error)).1)
                }
                (SOL_SOCKET, SO_PEERCRED, &[process, user, group]) => {
                    let (user, group) = (self.identity.user.swap(user as u32), self.identity.group.swap(group as u32));
                    self.record().int(self.identity.to_guest(process)).int(user).int(group)
                }
                _ => ints.into_iter().fold(self.record(), |record, int| record.int(int)),
            }
        };
        let length = record.size().min(room as u64);
        self.put(value, &record.as_ref()[..length as usize])?;
        Ok(self.guest.memory.store(size, length as u32)?)
    }

    /// The host's level and number for an option, and how many `int` it has.
    fn int_option(&mut self, level: i32, option: i32, size: i32) -> Outcome<(i32, i32, usize)> {
        let known = match level {
            SOL_SOCKET => INT_OPTIONS
                .iter()
                .find(|known| known.0 == option)
                .map(|&(_, host, count)| (libc::SOL_SOCKET, host, count)),
            // The protocols number their options alike everywhere.
            libc::IPPROTO_IP | libc::IPPROTO_IPV6 | libc::IPPROTO_TCP | libc::IPPROTO_UDP => {
                (size == 4).then_some((level, option, 1))
            }
            _ => None,
        };
        known
            .map_or_else(|| self.unsupported(format!("socket option {option} at level {level}"), Errno::NOPROTOOPT), Ok)
    }

    /// Reads a `sockaddr`.
    pub(super) fn read_name(&self, name: Address, size: i32) -> Outcome<SocketAddrAny> {
        require((2..=LONGEST_NAME as i32).contains(&size), Errno::INVAL)?;
        let mut bytes = self.guest.memory.bytes(name, size as u64)?.to_vec();
        let family = u16::from_be_bytes([bytes[0], bytes[1]]);
        convert_name(&mut bytes, family);
        // SAFETY: the bytes are initialized, and hold a family and no more than any address.
        Ok(unsafe { SocketAddrAny::read(bytes.as_ptr().cast(), size as u32) })
    }

    /// Writes as much of a `sockaddr` as the `int` at `size` has room for, and then its whole size there.
    pub(super) fn put_name(&mut self, name: Option<Address>, size: Address, host: Option<SocketAddrAny>) -> Outcome {
        let Some(name) = name else { return Ok(()) };
        let room = usize::try_from(self.guest.memory.load::<u32>(size)? as i32).map_err(|_| Errno::INVAL)?;
        let bytes = host.map_or_else(Vec::new, |host| {
            // SAFETY: an address is initialized up to its length.
            let mut bytes =
                unsafe { std::slice::from_raw_parts(host.as_ptr().cast(), host.addr_len() as usize) }.to_vec();
            convert_name(&mut bytes, host.address_family().as_raw());
            bytes
        });
        self.put(name, &bytes[..room.min(bytes.len())])?;
        Ok(self.guest.memory.store(size, bytes.len() as u32)?)
    }
}

/// Converts a `sockaddr` in either direction. Only its family and an IPv6 scope are not in network order.
fn convert_name(bytes: &mut [u8], family: u16) {
    if cfg!(target_endian = "little") {
        bytes[..2].reverse();
        if let Some(scope) = bytes.get_mut(24..28).filter(|_| family == AddressFamily::INET6.as_raw()) {
            scope.reverse();
        }
    }
}

fn describe(
    family: i32,
    kind: u32,
    protocol: i32,
) -> Outcome<(AddressFamily, SocketType, SocketFlags, Option<Protocol>)> {
    // The messages of other families, such as netlink, are in the host's byte order.
    if ![libc::AF_UNIX, libc::AF_INET, libc::AF_INET6].contains(&family) {
        return fail(Errno::AFNOSUPPORT);
    }
    let protocol = NonZero::new(protocol as u32).map(Protocol::from_raw);
    Ok((
        AddressFamily::from_raw(family as u16),
        SocketType::from_raw(kind & TYPE_MASK),
        socket_flags(kind & !TYPE_MASK)?,
        protocol,
    ))
}

fn socket_flags(flags: u32) -> Outcome<SocketFlags> {
    require(flags & !(O_NONBLOCK | O_CLOEXEC) == 0, Errno::INVAL)?;
    Ok(SocketFlags::CLOEXEC | if flags & O_NONBLOCK != 0 { SocketFlags::NONBLOCK } else { SocketFlags::empty() })
}

fn timeout_option(level: i32, option: i32) -> Option<Timeout> {
    match (level, option) {
        (SOL_SOCKET, SO_RCVTIMEO) => Some(Timeout::Recv),
        (SOL_SOCKET, SO_SNDTIMEO) => Some(Timeout::Send),
        _ => None,
    }
}
