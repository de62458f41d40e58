//go:build unix

// Command bench builds large captures, and times sbiscope beside tshark on them.
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"sbiscope/analyze"
	"sbiscope/internal/words"
)

// workload is one capture, with the answer that sbiscope must give for its time to count.
type workload struct {
	name          string
	write         func(io.Writer) error
	traces, loops int64
	withTshark    bool
}

var workloads = []workload{
	{"chain", chain(105_000), 105_000, 0, true},
	{"chain-x10", chain(1_050_000), 1_050_000, 0, false},
	{"nghttp2", repeat("examples/nghttp2-proxy.pcap", 500), 150_000, 0, true},
	{"loop-storm", storm(5000), 5000, 5000, true},
}

var (
	program    = flag.String("binary", "bin/sbiscope", "the program to time")
	own        = flag.String("capture", "", "time this capture instead of the built ones")
	only       = flag.String("only", "", "run only the workloads in this comma-separated list")
	runs       = flag.Int("runs", 5, "runs of sbiscope, of which the median counts")
	withTshark = flag.Bool("tshark", true, "also run tshark, once")
	keep       = flag.String("keep", "", "write the captures to this folder and leave them there")
	write      = flag.String("write", "", "only write this workload's capture to standard output")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() error {
	if *write != "" {
		return writeWorkload(*write)
	}
	if _, err := exec.LookPath("tshark"); err != nil && *withTshark {
		return errors.New("tshark is not installed; install it, or pass -tshark=false")
	}
	fmt.Printf("%s/%s, %d cores\n\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	fmt.Println("| Capture | Size | Exchanges | sbiscope | CPU | Memory | tshark | Memory | Faster by |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|")
	if *own != "" {
		return compare(workload{name: filepath.Base(*own), withTshark: true}, *own)
	}
	for _, w := range workloads {
		if *only != "" && !slices.Contains(strings.Split(*only, ","), w.name) {
			continue
		}
		if err := buildAndCompare(w); err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return nil
}

func buildAndCompare(w workload) (err error) {
	file, err := os.CreateTemp(*keep, w.name+"-*.pcap")
	if err != nil {
		return err
	}
	if *keep == "" {
		defer func() { err = errors.Join(err, os.Remove(file.Name())) }()
	}
	// A child inherits the peak memory of this process, so another one writes the capture.
	_, err = timeCommand(file, os.Args[0], "-write", w.name)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return compare(w, file.Name())
}

func writeWorkload(name string) error {
	at := slices.IndexFunc(workloads, func(w workload) bool { return w.name == name })
	if at < 0 {
		return fmt.Errorf("no workload is named %q", name)
	}
	buffered := bufio.NewWriterSize(os.Stdout, 1<<20)
	return errors.Join(workloads[at].write(buffered), buffered.Flush())
}

func compare(w workload, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	var all []measure
	var output bytes.Buffer
	for range max(*runs, 1) {
		output.Reset()
		m, err := timeCommand(&output, *program, "analyze", "--format", "json", path)
		if err != nil {
			return err
		}
		all = append(all, m)
	}
	var report analyze.Report
	if err := json.Unmarshal(output.Bytes(), &report); err != nil {
		return err
	}
	if got := report.Summary; w.write != nil && (got.Traces != w.traces || got.Findings["loop"] != w.loops) {
		return fmt.Errorf("found %d traces and %d loops, want %d and %d", got.Traces, got.Findings["loop"], w.traces, w.loops)
	}
	slices.SortFunc(all, func(a, b measure) int { return cmp.Compare(a.wall, b.wall) })
	ours, theirs := all[len(all)/2], "| | | |"
	ours.memory = slices.MaxFunc(all, func(a, b measure) int { return cmp.Compare(a.memory, b.memory) }).memory
	if *withTshark && w.withTshark {
		m, err := timeCommand(io.Discard, "tshark", "-n", "-r", path, "-d", "tcp.port==7777,http2", "--disable-protocol", "json",
			"-o", "tcp.analyze_sequence_numbers:FALSE", "-Y", "http2.type==1", "-T", "fields", "-e", "http2.header.value")
		if err != nil {
			return err
		}
		theirs = fmt.Sprintf("| %.1f s | %s MB | %.0f× |", m.wall.Seconds(), words.Number(m.memory/1e6), m.wall.Seconds()/ours.wall.Seconds())
	}
	fmt.Printf("| %s | %s MB | %s | %.2f s | %.2f s | %d MB %s\n", w.name, words.Number(info.Size()/1e6), words.Number(report.Summary.Exchanges),
		ours.wall.Seconds(), ours.cpu.Seconds(), ours.memory/1e6, theirs)
	return nil
}

type measure struct {
	wall, cpu time.Duration
	memory    int64 // the peak resident size in bytes
}

func timeCommand(output io.Writer, name string, args ...string) (measure, error) {
	var complaints bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Stdout, cmd.Stderr = output, &complaints
	start := time.Now()
	if err := cmd.Run(); err != nil {
		return measure{}, fmt.Errorf("%s: %w: %s", name, err, &complaints)
	}
	m := measure{wall: time.Since(start), cpu: cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()}
	if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
		if m.memory = usage.Maxrss; runtime.GOOS != "darwin" {
			m.memory *= 1024
		}
	}
	return m, nil
}
