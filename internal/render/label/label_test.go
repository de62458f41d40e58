package label

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"sbiscope/analyze"
)

const home, partner = ".5gc.mnc001.mcc001.3gppnetwork.org", ".5gc.mnc002.mcc001.3gppnetwork.org"

func TestShort(t *testing.T) {
	for title, want := range map[string]map[string]string{
		"a core": {
			"scp1.east" + home: "scp1.east", "scp1.hill" + home: "scp1.hill", "amf1.east" + home: "amf1.east",
			"nrf" + home: "nrf", "sepp1.north" + partner: "sepp1.north.mnc002",
			"worker-8b6a0.signalling.svc.cluster.local": "worker-8b6a0",
			"b26717e4-7336-4afe-b961-bf2f7da6b870":      "b26717e4…",
			"10.0.0.1":                                  "10.0.0.1", "10.0.0.2:80": "10.0.0.2:80", "::1": "::1",
		},
		"one site":  {"scp1.east" + home: "scp1", "scp2.east" + home: "scp2"},
		"two PLMNs": {"sepp" + home: "sepp.mnc001", "sepp" + partner: "sepp.mnc002"},
		"two countries": {
			"a" + home: "a", "b" + home: "b", "a.5gc.mnc001.mcc262.3gppnetwork.org": "a.mnc001.mcc262",
		},
		"an odd name": {
			"a.x" + home: "a.x", "b.x" + home: "b.x", "a.y" + home: "a.y",
			"hss.x.epc.mnc001.mcc001.3gppnetwork.org": "hss.x.epc",
		},
		"two domains": {"scp.core.example.org": "scp.org", "scp.core.example.net": "scp.net"},
		"counted UUIDs": {
			"00000000-0000-4000-8000-000000000001": "00000000…000000000001",
			"00000000-0000-4000-8000-000000000002": "00000000…000000000002",
		},
	} {
		var names []string
		for name := range want {
			names = append(names, name)
		}
		s := New(names...)
		for name, short := range want {
			if got := s.Short(name); got != short {
				t.Errorf("%s: %s is %q, want %q", title, name, got, short)
			}
		}
	}
}

func TestSentence(t *testing.T) {
	s := New("scp1.east"+home, "pcf1.hill"+home)
	const rest = " Not xscp1.east.5gc.mnc001.mcc001, nor http://pcf1.hill" + home + "/a... é"
	got := s.Sentence("SCP scp1.east.5gc.mnc001.mcc001 → pcf1.hill" + home + ":80 (scp1.east" + home + ")." + rest)
	if want := "SCP scp1.east → pcf1.hill:80 (scp1.east)." + rest; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// randomNames draws from few labels, so that names often nearly agree.
func randomNames(r *rand.Rand) []string {
	pick := func(from ...string) string { return from[r.IntN(len(from))] }
	names := make([]string, 1+r.IntN(30))
	for i := range names {
		names[i] = pick("a", "b", "scp1", "scp2")
		for range r.IntN(3) {
			names[i] += "." + pick("a", "b", "east", "mnc002")
		}
		names[i] += pick(home, home, home, partner, ".svc.cluster.local", ".example.org", "")
		if r.IntN(8) == 0 {
			names[i] = fmt.Sprintf("%08d-0000-400%d-8000-%012d", r.IntN(2), r.IntN(2), r.IntN(2))
		}
	}
	return names
}

func TestProperties(t *testing.T) {
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 0))
		names := randomNames(r)
		s, owners := New(names...), map[string]string{}
		r.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
		shuffled := New(names...)
		for _, name := range names {
			short := s.Short(name)
			if owner := owners[short]; owner != "" && owner != name {
				t.Fatalf("seed %d: %s and %s are both %s", seed, owner, name, short)
			}
			owners[short] = name
			if shuffled.Short(name) != short {
				t.Fatalf("seed %d: %s depends on the order", seed, name)
			}
			if got := s.Sentence("At " + name + "."); got != "At "+short+"." {
				t.Fatalf("seed %d: %s is %s, but: %s", seed, name, short, got)
			}
			if !strings.Contains(short, "…") && !wholeLabels(short, name) {
				t.Fatalf("seed %d: %s is not made of the labels of %s", seed, short, name)
			}
		}
	}
}

func wholeLabels(short, name string) bool {
	kept, all := strings.Split(short, "."), strings.Split(name, ".")
	first := kept[0] == all[0]
	for _, part := range all {
		if len(kept) > 0 && kept[0] == part {
			kept = kept[1:]
		}
	}
	return first && len(kept) == 0
}

func TestOddNameLeavesTheRestShort(t *testing.T) {
	core := []string{"amf1.p" + home, "amf1.q" + home, "smf1.p" + home, "udm1.r" + home}
	for seed := range uint64(500) {
		odd := randomNames(rand.New(rand.NewPCG(seed, 1)))[0]
		s := New(append(slices.Clone(core), odd)...)
		for _, name := range core {
			if s.Short(name) != strings.TrimSuffix(name, home) {
				t.Fatalf("beside %s, %s is %s", odd, name, s.Short(name))
			}
		}
	}
}

func TestNodesDiffer(t *testing.T) {
	for seed := range uint64(500) {
		r := rand.New(rand.NewPCG(seed, 2))
		nodes := []*analyze.Node{nil}
		for i, name := range append(randomNames(r), "", "", "") {
			address := []string{"", "10.0.0.1", "10.0.0.2"}[r.IntN(3)]
			port := uint16(r.IntN(2))
			nodes = append(nodes, &analyze.Node{ID: fmt.Sprint(i), Name: name, Address: address, Port: port})
		}
		s, owners := ForNodes(append(nodes, nodes...)), map[string]bool{}
		for _, n := range nodes[1:] {
			if owners[s.Node(n)] {
				t.Fatalf("seed %d: two nodes are %q", seed, s.Node(n))
			}
			owners[s.Node(n)] = true
		}
	}
}

func TestNode(t *testing.T) {
	pool := &analyze.Node{ID: "p", Name: "scp1.east" + home}
	want := map[*analyze.Node]string{
		{ID: "1", Name: "pod.ns.svc.cluster.local", Pool: pool}:                      "pod",
		{ID: "2", Name: "udm.hill" + home, Address: "10.0.0.2"}:                      "udm.hill 10.0.0.2",
		{ID: "3", Name: "udm.hill" + home, Address: "10.0.0.3"}:                      "udm.hill 10.0.0.3",
		{ID: "4", Address: "10.0.0.4", Port: 80}:                                     "10.0.0.4:80",
		{ID: "5", Address: "10.0.0.4"}:                                               "10.0.0.4",
		{ID: "6", Name: "b26717e4-7336-4afe-b961-bf2f7da6b870", Address: "10.0.0.6"}: "10.0.0.6",
		{}: "unseen",
	}
	var nodes []*analyze.Node
	for n := range want {
		nodes = append(nodes, n)
	}
	s := ForNodes(nodes)
	want[pool] = "scp1.east"
	for n, short := range want {
		if got := s.Node(n); got != short {
			t.Errorf("%v is %q, want %q", n, got, short)
		}
	}
}
