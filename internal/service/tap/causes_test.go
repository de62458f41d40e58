package tap

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/internal/traffic"
	"sbiscope/store"
)

func TestFailedConnectionsOutlastTheStoresAbsence(t *testing.T) {
	c, spool, st := traffic.New(), t.TempDir(), sqlite(t)
	for i := range 5 {
		c.Refuse(time.Now().Add(time.Duration(i-60)*time.Second), netip.AddrPortFrom(scp.Addr(), uint16(40000+i)), udm)
	}
	var file bytes.Buffer
	if err := traffic.WritePcap(&file, c.Packets()); err != nil {
		t.Fatal(err)
	}
	src, err := capture.Open([]string{"-"}, capture.Config{Stdin: &file})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = src.Close() }()
	first := newRig(t, spool)
	if err := newTap(first.Config).run(t.Context(), src, away); err != nil {
		t.Fatal(err)
	}
	if strings.Count(first.logged(), "msg=unreachable") != 1 || first.metric("findings_total", "unreachable") != 5 {
		t.Error("want one alarm and five findings")
	}

	if err := newRig(t, spool).play(opened(st), 0, 10, nil); err != nil {
		t.Fatal(err)
	}
	wantEachOnce(t, st, 10)
	got, err := st.Incidents(t.Context(), store.Scope{})
	if err != nil || len(got) == 0 || got[0].Kind != "unreachable" || got[0].Connections != 5 {
		t.Errorf("got %+v, %v; want an incident of 5 connections first", got, err)
	}
}

func TestTheAlarmNamesACulpritAtOnce(t *testing.T) {
	r := newRig(t, "")
	o := &observer{writer: new(writer), metrics: newMetrics(), log: r.Log}
	for _, culprit := range []*analyze.Node{nil, nil, {ID: "1", Name: "scp1"}, {ID: "1", Name: "scp1"}} {
		f := analyze.Finding{Kind: "loop", Incident: "i", Culprit: culprit, Evidence: "why"}
		o.loop(&analyze.Trace{Findings: []analyze.Finding{f}})
	}
	if log := r.logged(); strings.Count(log, "msg=loop") != 2 || strings.Count(log, "culprit=scp1 evidence=why") != 1 {
		t.Error("want one line without a culprit, and one with it")
	}
}
