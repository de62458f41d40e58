// Package veth gives a test a mirror port: a veth pair in a network namespace of
// its own, from which no packet can leave. It needs Linux, root and iproute2.
package veth
