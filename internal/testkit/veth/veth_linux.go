package veth

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const ownNamespace = "/proc/thread-self/ns/net"

// Lab is a network namespace. It goes away with the test.
type Lab struct {
	tb        testing.TB
	namespace *os.File
}

// New makes a Lab. Where it can't, it skips the test, or fails it if CI is "true".
func New(tb testing.TB) *Lab {
	tb.Helper()
	lab := &Lab{tb: tb}
	_, err := exec.LookPath("ip")
	if err == nil {
		var leave func()
		if leave, err = enter(func() error { return unix.Unshare(unix.CLONE_NEWNET) }); err == nil {
			lab.namespace, err = os.Open(ownNamespace)
			leave()
		}
	}
	if err != nil && os.Getenv("CI") == "true" {
		tb.Fatalf("a network namespace needs root and iproute2: %v", err)
	} else if err != nil {
		tb.Skipf("a network namespace needs root and iproute2: %v", err)
	}
	tb.Cleanup(func() { _ = lab.namespace.Close() })
	lab.IP("link set lo up")
	return lab
}

// enter pins the goroutine to its thread, and lets move change that thread's namespace until leave.
func enter(move func() error) (leave func(), err error) {
	runtime.LockOSThread()
	home, err := os.Open(ownNamespace)
	if err == nil {
		if err = move(); err != nil {
			_ = home.Close()
		}
	}
	if err != nil {
		runtime.UnlockOSThread()
		return nil, err
	}
	return sync.OnceFunc(func() {
		if err := errors.Join(unix.Setns(int(home.Fd()), unix.CLONE_NEWNET), home.Close()); err != nil {
			panic(fmt.Sprint("veth: leave the namespace: ", err))
		}
		runtime.UnlockOSThread()
	}), nil
}

// Enter moves the calling goroutine into the Lab, until it calls leave. The
// sockets and processes that it makes meanwhile stay there.
func (l *Lab) Enter() (leave func()) {
	leave, err := enter(func() error { return unix.Setns(int(l.namespace.Fd()), unix.CLONE_NEWNET) })
	if err != nil {
		panic(fmt.Sprint("veth: enter the namespace: ", err))
	}
	return leave
}

// IP runs the ip command in the Lab and returns its output.
func (l *Lab) IP(arguments string) string {
	l.tb.Helper()
	defer l.Enter()()
	out, err := exec.Command("ip", strings.Fields(arguments)...).CombinedOutput()
	if err != nil {
		l.tb.Fatalf("ip %s: %v: %s", arguments, err, out)
	}
	return string(out)
}

// Wire is the far end of an interface, like the switch behind a mirror port.
type Wire struct {
	// Name is that of the far interface.
	Name string

	lab *Lab
	fd  int
}

// Plug makes an interface with that name, without addresses, so that it sends nothing by itself.
func (l *Lab) Plug(name string) *Wire {
	l.tb.Helper()
	w := &Wire{Name: name + "-far", lab: l}
	l.IP(fmt.Sprintf("link add %s mtu 65535 type veth peer name %s mtu 65535", name, w.Name))
	for _, end := range []string{name, w.Name} {
		if _, err := os.Stat("/proc/net/if_inet6"); err == nil {
			l.IP("link set " + end + " addrgenmode none")
		}
		l.IP("link set " + end + " up")
	}
	defer l.Enter()()
	far, err := net.InterfaceByName(w.Name)
	if err == nil {
		w.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	}
	if err == nil {
		l.tb.Cleanup(func() { _ = unix.Close(w.fd) })
		err = unix.Bind(w.fd, &unix.SockaddrLinklayer{Ifindex: far.Index})
	}
	if err != nil {
		l.tb.Fatalf("open %s: %v", w.Name, err)
	}
	w.AwaitCarrier()
	return w
}

// AwaitCarrier returns once the kernel lets frames through, which takes a moment after a link comes up.
func (w *Wire) AwaitCarrier() {
	w.lab.tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(w.lab.IP("link show "+w.Name), "state UP"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.lab.tb.Fatalf("%s has no carrier", w.Name)
		}
	}
}

// Send puts an Ethernet frame on the wire.
func (w *Wire) Send(frame []byte) {
	_, err := unix.Write(w.fd, frame)
	if errors.Is(err, unix.ENETDOWN) { // left on the socket from when the link was down
		_, err = unix.Write(w.fd, frame)
	}
	if err != nil {
		w.lab.tb.Fatalf("send %d bytes on %s: %v", len(frame), w.Name, err)
	}
}
