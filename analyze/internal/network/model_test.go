package network_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/scene"
	"sbiscope/decode"
)

func times(count int, request string) []string { return slices.Repeat([]string{request}, count) }

func describe(s *scene.Scene, n *network.Node) string {
	text := n.Ref.String()
	if n.IsPool {
		text += " with " + scene.Spell(s.View.Pods(n)...)
	}
	return text
}

func TestWhoIsAt11(t *testing.T) {
	const (
		signs   = "0-9 1>11 200; 1-8 11>101 200 via=11"
		slips   = "0-9 1>11 200; 1-8 11>101 200 via=19"
		serves  = "100000-100009 2>11 200 as=103 by=103"
		aSecond = "1000-1009 2>11 200 as=103 by=103"
	)
	for _, c := range []struct {
		name     string
		requests []string
		ms       float64
		want     string
	}{
		{"a relay", times(1, signs), 0, "SCP n11.example"},
		{"one odd trace", append(times(9, signs), slips), 0, "SCP n11.example"},
		{"an odd trace first", append([]string{slips}, times(9, signs)...), 0, "SCP n11.example"},
		{"a new name that stays", append(times(40, signs), times(9, slips)...), 0, "SCP n19.example"},
		{"one pod is no pool", times(1, "0-9 1>11 200; 1-8 31>101 200"), 0, "SCP n11.example"},
		{
			"pods behind a service address",
			[]string{"0-9 1>11 200; 1-8 31>101 200 via=p1", "0-9 1>11 200; 1-8 32>101 200 via=p2"},
			0, "SCP n11.example with 31 32",
		},
		{
			"pods that clients pick",
			[]string{"0-9 1>11 200 as=10; 1-8 11>101 200", "0-9 1>12 200 as=10; 1-8 12>101 200"},
			0, "SCP n10.example with 11 12",
		},
		{"the address's first user", []string{signs, serves}, 5, "SCP n11.example"},
		{"and its next, after a silence", []string{signs, serves}, 100_000, "UDM n103.example"},
		{"but not at once", append(times(9, signs), aSecond, aSecond), 1000, "SCP n11.example"},
		{"unless it goes on", append(times(9, signs), times(3, aSecond)...), 1000, "UDM n103.example"},
	} {
		s := scene.New(c.requests...)
		if got := describe(s, s.Node("11", c.ms)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestASidecarShowsTheServiceOfAPod(t *testing.T) {
	s := scene.New("0-9 1>11 200; 1-8 1'>21 200 as=11 mesh")
	if !s.Node("21", 0).Same(s.Node("11", 0)) {
		t.Errorf("got %s and %s", s.Node("21", 0).Ref.ID, s.Node("11", 0).Ref.ID)
	}
}

func TestAHopCountUndoesAPodThatIsAnotherRelay(t *testing.T) {
	s := scene.New("0-9 1>11 200; 1-8 31>101 200", "0-9 1>11 200; 1-8 32>101 200")
	s.Learn("0-9 1>11 200 hops=5; 1-8 32>13 200 hops=3")
	s.Learn("0-9 1>11 200; 1-8 32>101 200")
	if n := s.Node("11", 0); n.IsPool {
		t.Errorf("got %s", describe(s, n))
	}
}

func TestASnapshotNeverChanges(t *testing.T) {
	s := scene.New("0-9 1>11 200")
	before := s.Model.Publish(scene.Epoch)
	s.Learn("0-9 1>11 200; 1-8 11>101 200 via=11")
	old := network.NewView(before)
	if len(old.All()) != 1 || old.All()[0].Relays || !s.Node("11", 0).Relays {
		t.Errorf("the old snapshot has %d nodes, and the first relays: %t", len(old.All()), old.All()[0].Relays)
	}
}

func TestIdleNodesAreForgotten(t *testing.T) {
	s := scene.New("0-9 1>11 200")
	for _, c := range []struct {
		after time.Duration
		nodes int
	}{{23 * time.Hour, 1}, {25 * time.Hour, 0}} {
		if got := len(network.NewView(s.Model.Publish(scene.Epoch + int64(c.after))).All()); got != c.nodes {
			t.Errorf("after %s: got %d nodes, want %d", c.after, got, c.nodes)
		}
	}
}

func TestNewNodesAreLearntAfterMoreAddressesThanAreKept(t *testing.T) {
	s := scene.New()
	client := netip.MustParseAddrPort("198.51.100.1:40000")
	for i := range 3 * network.MaxNodes {
		server := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 80)
		conn, now := &decode.Conn{ID: uint64(1000 + i), Client: client, Server: server}, scene.Epoch+int64(i)
		s.Model.Add(&network.Sighting{Conn: conn, To: network.ServerOf(conn), Time: now})
		if i%25_000 == 0 {
			s.Model.Publish(now)
		}
	}
	s.Learn("10-19 1>11 200; 11-18 11>101 200 via=11")
	got := fmt.Sprint(s.Node("11", 10).Ref, len(s.View.All()) <= network.MaxNodes, s.Model.Evicted >= 2*network.MaxNodes)
	if got != "SCP n11.example true true" {
		t.Errorf("got %q with %d nodes, and %d forgotten", got, len(s.View.All()), s.Model.Evicted)
	}
}
