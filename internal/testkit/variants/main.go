// Command variants damages captures in many ways, and checks that a binary claims
// nothing on a damaged capture that contradicts its own analysis of the whole one.
//
//	go run ./internal/testkit/variants [-keep FOLDER] [-least 705] [-seed 1] BINARY FOLDER
//
// FOLDER holds Ethernet captures as NAME.pcap, with NAME.keylog beside those that use TLS.
// The exit status is 1 if a variant gave a wrong claim, and 2 if the check could not be made.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"sbiscope/internal/traffic"
)

type settings struct {
	binary, folder, keep string
	least                int
	seed                 uint64
}

func main() {
	var s settings
	flag.StringVar(&s.keep, "keep", "", "keep the variants that give a wrong claim in this `folder`")
	flag.IntVar(&s.least, "least", 705, "add random variants until there are at least this many")
	flag.Uint64Var(&s.seed, "seed", 1, "the seed of the random variants")
	flag.Parse()
	if flag.NArg() != 2 {
		fmt.Fprintln(os.Stderr, "usage: variants [flags] BINARY FOLDER")
		flag.PrintDefaults()
		os.Exit(2)
	}
	s.binary, s.folder = flag.Arg(0), flag.Arg(1)
	results, err := run(s)
	if err != nil {
		fmt.Fprintln(os.Stderr, "variants:", err)
		os.Exit(2)
	}
	report(os.Stdout, results)
	if slices.ContainsFunc(results, result.isWrong) {
		os.Exit(1)
	}
}

// original is a whole capture and what the binary makes of it.
type original struct {
	name, keyLog string
	packets      []linkPacket
	links        []string
	truth        *truth
}

// result is the verdict on one variant.
type result struct {
	name string
	verdict
}

func run(s settings) (results []result, err error) {
	originals, err := readOriginals(s)
	if err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp("", "variants")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	rounds := roundsFor(originals, s.least)
	for i, o := range originals {
		dice := rand.New(rand.NewPCG(s.seed, uint64(i)))
		for _, v := range variantsOf(o.links, rounds, dice) {
			r, err := try(s, o, v, scratch)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", r.name, err)
			}
			results = append(results, r)
		}
	}
	return results, nil
}

func readOriginals(s settings) (originals []*original, err error) {
	paths, err := filepath.Glob(filepath.Join(s.folder, "*.pcap"))
	if err != nil || len(paths) == 0 {
		return nil, errors.Join(err, fmt.Errorf("%s holds no .pcap file", s.folder))
	}
	for _, path := range paths {
		stem := strings.TrimSuffix(path, ".pcap")
		o := &original{name: filepath.Base(stem)}
		if _, err := os.Stat(stem + ".keylog"); err == nil {
			o.keyLog = stem + ".keylog"
		}
		whole, err := analyse(s.binary, path, o.keyLog)
		if err != nil {
			return nil, err
		}
		if len(whole.traces) == 0 {
			return nil, fmt.Errorf("%s gives no trace to compare with", path)
		}
		packets, err := traffic.ReadPcap(path)
		if err != nil {
			return nil, err
		}
		o.truth = newTruth(whole)
		o.packets, o.links = splitByLink(packets, whole.traces)
		originals = append(originals, o)
	}
	return originals, nil
}

func try(s settings, o *original, v variant, scratch string) (result, error) {
	r := result{name: o.name + "." + v.name}
	packets, path := v.apply(o.packets), filepath.Join(scratch, "variant.pcap")
	if err := save(path, packets); err != nil {
		return r, err
	}
	got, err := analyse(s.binary, path, o.keyLog)
	if err == nil {
		r.verdict = o.truth.judge(got)
	}
	if s.keep != "" && (err != nil || r.isWrong()) {
		err = errors.Join(err, save(filepath.Join(s.keep, r.name+".pcap"), packets))
	}
	return r, err
}

func save(path string, packets []traffic.Packet) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(traffic.WritePcap(file, packets), file.Close())
}

// report lists each variant's first offence of each kind, then the totals.
func report(out io.Writer, results []result) {
	totals := fmt.Sprintf("%d variants\n%-26s %8s %8s %8s\n", len(results), "", "variants", "claims", "checked")
	for _, kind := range append(slices.Clone(kinds), relayAsClient) {
		var variants, claims, checked int
		for _, r := range results {
			texts := r.offences[kind]
			checked += r.checked[kind]
			variants += min(len(texts), 1)
			claims += len(texts)
			if len(texts) > 0 && kind != relayAsClient {
				fmt.Fprintf(out, "%s: %s (%d): %s\n", kind, r.name, len(texts), texts[0])
			}
		}
		totals += fmt.Sprintf("%-26s %8d %8d %8d\n", kind, variants, claims, checked)
	}
	fmt.Fprintf(out, "%sThe last row does not fail the check.\n", totals)
}
