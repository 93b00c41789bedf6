//! Unix sockets and the network.

use std::net::{TcpListener, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener};

use super::{DENIED, assert_stopped, command, confined, finish, start, with_agent};

/// A script that connects to a Unix socket. A name that starts with `@` is abstract.
fn connect(name: &str) -> String {
    format!(
        r#"perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(shift =~ s/^@/\0/r) or die "$!\n"' {name}"#
    )
}

#[test]
fn it_cannot_connect_to_the_daemon_even_if_it_may_write_above_the_vault() {
    with_agent(|served| {
        served.ok("daemon start");
        for flags in ["", "--allow-write disk"] {
            assert_stopped(served, flags, &connect("~/disk/vault/daemon.sock"), DENIED);
        }
        confined(served, "", "echo 1 >f").exits(0);
        assert_eq!(served.ok("--branch agent cat f"), "1\n");
    });
}

#[test]
fn it_can_connect_to_a_unix_socket_only_where_it_may_write() {
    with_agent(|served| {
        served.sh("mkdir sockets");
        let _named = UnixListener::bind(served.path("sockets/s")).unwrap();
        assert_stopped(served, "", &connect("~/sockets/s"), DENIED);
        confined(served, "--allow-write sockets", &connect("~/sockets/s")).exits(0);

        let name = served.path("abstract").display().to_string();
        let _unnamed =
            UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
        assert_stopped(served, "", &connect(&format!("@{name}")), "Operation not permitted");

        let own = r#"perl -MIO::Socket::UNIX -e 'for ("$ENV{TMPDIR}/s", "s") {
            $server = IO::Socket::UNIX->new(Local => $_, Listen => 1) and IO::Socket::UNIX->new($_) or die "$_: $!" }'"#;
        confined(served, "", own).exits(0);
    });
}

#[test]
fn one_that_is_bound_while_it_runs_is_out_of_reach_from_landlock_9() {
    with_agent(|served| {
        let child =
            start(&mut command(served, "", &format!("echo ready; cat; {}", connect("~/late"))));
        let _late = UnixListener::bind(served.path("late")).unwrap();
        served.shell(&connect("~/late"));
        let version = served.shell("perl -e 'print syscall(444, 0, 0, 1)'");
        match version.trim().parse::<u32>().unwrap() {
            9.. => finish(child).says(DENIED),
            _ => finish(child).exits(0),
        };
    });
}

#[test]
fn without_the_network_it_has_only_a_loopback_of_its_own() {
    with_agent(|served| {
        let (tcp, udp) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
        let perl = "perl -MIO::Socket::INET -e";
        let dial = format!(
            r#"{perl} 'IO::Socket::INET->new(shift) or die "$!\n"' {}"#,
            tcp.local_addr().unwrap()
        );
        assert_stopped(served, "--no-network", &dial, "Connection refused");
        confined(served, "", &dial).exits(0);

        let address = udp.local_addr().unwrap();
        for (flags, word) in [("--no-network", "offline"), ("", "online")] {
            let send = format!(
                r#"{perl} 'IO::Socket::INET->new(PeerAddr => shift, Proto => "udp")->send(shift)'"#
            );
            confined(served, flags, &format!("{send} {address} {word}")).exits(0);
        }
        let mut first = [0; 16];
        udp.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        let len = udp.recv(&mut first).unwrap();
        assert_eq!(&first[..len], b"online");

        let own = r#"$server = IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 1);
            IO::Socket::INET->new("127.0.0.1:" . $server->sockport)->send("echo\n"); print $server->accept->getline"#;
        assert_eq!(
            confined(served, "--no-network", &format!("{perl} '{own}'")).exits(0).text(),
            "echo\n"
        );
    });
}
