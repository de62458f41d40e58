package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"time"
)

// analysis is what a binary printed. Its types hold only the documented
// fields that are judged, so that any release can be checked.
type analysis struct {
	traces    []*trace
	Incidents []finding
	Nodes     []*node
}

type trace struct {
	ID         string
	Status     int
	Route      []*node
	Originator *node
	Failure    *finding
	Findings   []finding
	Legs       []leg
}

type finding struct {
	Kind, Confidence string
	Node             *node
	Cycle            []*node
	Legs             []int
}

type leg struct {
	legKey
	Parent   *int
	From, To *node
	Status   int
	Offset   float64 `json:"offset_ms"`
	Duration float64 `json:"duration_ms"`
}

type legKey struct {
	Src, Dst netip.AddrPort
	Stream   uint32
}

type node struct{ Address, Name string }

func (n *node) String() string {
	if n == nil || *n == (node{}) {
		return "?"
	}
	return strings.Trim(n.Name+"@"+n.Address, "@")
}

// label is the address, or else the name.
func (n *node) label() string {
	if n == nil {
		return ""
	}
	return cmp.Or(n.Address, n.Name)
}

func (f *finding) isCertain() bool { return f != nil && f.Confidence == "certain" }

func loopsIn(findings []finding) (loops []finding) {
	for _, f := range findings {
		if f.Kind == "loop" {
			loops = append(loops, f)
		}
	}
	return loops
}

// maxRunTime is far above the fraction of a second that a lab capture takes.
const maxRunTime = time.Minute

func analyse(binary, path, keyLog string) (a analysis, err error) {
	out, err := output(binary, "json", path, keyLog)
	if err != nil {
		return a, err
	}
	if err := json.Unmarshal(out, &a); err != nil {
		return a, fmt.Errorf("the report on %s: %w", path, err)
	}
	out, err = output(binary, "jsonl", path, keyLog)
	if err != nil {
		return a, err
	}
	for line := range bytes.Lines(out) {
		t := new(trace)
		if err := json.Unmarshal(line, t); err != nil {
			return a, fmt.Errorf("a trace of %s: %w", path, err)
		}
		a.traces = append(a.traces, t)
	}
	return a, nil
}

func output(binary, format, path, keyLog string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), maxRunTime)
	defer cancel()
	args := []string{"analyze", "--format", format, path}
	if keyLog != "" {
		args = append(args, "--keylog", keyLog)
	}
	var stderr bytes.Buffer
	command := exec.CommandContext(ctx, binary, args...)
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", command, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, nil
}
