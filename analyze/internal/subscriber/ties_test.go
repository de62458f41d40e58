package subscriber

import "testing"

func TestTiesForgetByLastUse(t *testing.T) {
	const limit, busy = 1000, key(1)
	ts, who := ties{limit: limit}, "imsi-001010000000001"
	var forgotten int64
	for k := busy; k <= 10*limit; k++ {
		forgotten += ts.put(k, tie{subscriber: &who}, 1)
		if _, kept := ts.get(busy); !kept {
			t.Fatalf("the tie in use was forgotten after %d others", k)
		}
		if len(ts.all) > limit {
			t.Fatalf("%d ties are kept", len(ts.all))
		}
	}
	if want := int64(10*limit - len(ts.all)); forgotten != want || len(ts.all) < limit*3/4 {
		t.Errorf("%d counted as forgotten, want %d; %d kept", forgotten, want, len(ts.all))
	}
	if _, kept := ts.get(10*limit - limit/2); !kept {
		t.Error("a recent tie was forgotten")
	}
}

func TestEndedTiesAreNotCounted(t *testing.T) {
	for name, step := range map[string]instant{"swept": linger / 10, "forgotten": 1} {
		ts, who := ties{limit: 1000}, "imsi-001010000000001"
		var forgotten int64
		for i := range key(5000) {
			now := instant(i+1) * step
			forgotten += ts.put(3*i+1, tie{subscriber: &who, kind: callback, owner: 3*i + 2, since: now}, now)
			forgotten += ts.put(3*i+2, tie{subscriber: &who, since: now, until: now + 1}, now)
			forgotten += ts.put(3*i+3, tie{subscriber: &who, since: now, brief: true}, now)
		}
		if forgotten != 0 {
			t.Errorf("%s: %d ended ties count as forgotten", name, forgotten)
		}
	}
}

func TestSweepKeepsIdleSessions(t *testing.T) {
	const idle = key(1)
	ts, who := ties{limit: 1000}, "imsi-001010000000001"
	ts.put(idle, tie{subscriber: &who, since: 1}, 1)
	for k := idle + 1; k < 5000; k++ {
		now := instant(k) * linger / 10
		ts.put(k, tie{subscriber: &who, since: now, until: now + 1}, now)
	}
	if _, kept := ts.get(idle); !kept {
		t.Error("released sessions have displaced one that goes on")
	}
}

func TestIsID(t *testing.T) {
	for word, want := range map[string]bool{
		"1": true, "a1": true, "fb0596515d": true, "deadbeefcafe": true, "ctx-7": true, "urn:uuid:5676-34": true,
		"": false, "v1": false, "amf1": false, "add": false, "n1-n2-messages": false, "5g-aka": false,
		"amf-3gpp-access": false,
	} {
		if isID(word) != want {
			t.Errorf("isID(%q) is not %v", word, want)
		}
	}
}
