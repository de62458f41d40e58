package analyze_test

import (
	"fmt"
	"log"

	"sbiscope/analyze"
	"sbiscope/capture"
	"sbiscope/decode"
)

func Example() {
	src, err := capture.Open([]string{"../examples/via-loop.pcap"}, capture.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = src.Close() }()

	analyzer := analyze.New(analyze.Config{}, nil)
	decoder := decode.New(decode.Config{}, analyzer.Add)
	for segment := new(capture.Segment); src.Read(segment) == nil; {
		decoder.Add(segment)
	}
	decoder.Flush()
	analyzer.Flush()

	for _, incident := range analyzer.Report().Incidents {
		fmt.Printf("%s in %d requests, closed by %s\n", incident.Kind, incident.Requests, incident.Node)
	}
	// Output: loop in 4 requests, closed by SCP scp3.example.org
}
