package web

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"maps"
	"net/netip"
	"sync"
	"time"
)

const (
	// A client may mistype maxQuickTries times. From then on it gets one try in each tryInterval.
	maxQuickTries = 5
	tryInterval   = time.Second
	// maxTryWait bounds the tries that wait for their turn, which hold a connection each.
	maxTryWait = 5 * time.Second
	// maxGuessers bounds the memory. Further clients share one turn.
	maxGuessers = 10_000
)

var errTooManyTries = errors.New("too many wrong passwords came from this address; try again in a few seconds")

// passwordCheck compares passwords, slowly for clients that have sent wrong ones.
// There the right password waits too, or a guesser would not need to wait for the answer.
type passwordCheck struct {
	wanted [sha256.Size]byte

	mu       sync.Mutex
	guessers map[netip.Prefix]*guesser
}

type guesser struct {
	forgiven time.Time // each wrong try puts this off by tryInterval
	last     [sha256.Size]byte
}

func newPasswordCheck(password string) *passwordCheck {
	return &passwordCheck{wanted: sha256.Sum256([]byte(password)), guessers: map[netip.Prefix]*guesser{}}
}

// try reports whether a client's password is right, once it is that client's turn.
func (p *passwordCheck) try(ctx context.Context, remote, password string) (bool, error) {
	if password == "" { // as in a browser's first request
		return false, nil
	}
	given := sha256.Sum256([]byte(password))
	right := subtle.ConstantTimeCompare(given[:], p.wanted[:]) == 1
	wait := p.turn(clientOf(remote), given, right)
	switch {
	case wait <= 0:
		return right, nil
	case wait > maxTryWait:
		return false, errTooManyTries
	}
	select {
	case <-time.After(wait):
		return right, nil
	case <-ctx.Done():
		return false, ctx.Err()
	}
}

// turn tells how long a try must wait, and charges a wrong one.
func (p *passwordCheck) turn(client netip.Prefix, given [sha256.Size]byte, right bool) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if p.guessers[client] == nil && len(p.guessers) >= maxGuessers {
		maps.DeleteFunc(p.guessers, func(_ netip.Prefix, g *guesser) bool { return g.forgiven.Before(now) })
		if len(p.guessers) >= maxGuessers {
			client = netip.Prefix{}
		}
	}
	g := p.guessers[client]
	if g == nil || g.forgiven.Before(now) {
		g = &guesser{forgiven: now}
	}
	wait := g.forgiven.Sub(now) - (maxQuickTries-1)*tryInterval
	// The same wrong password again, as from a monitor with an old one, is no guess.
	if !right && given != g.last && wait <= maxTryWait {
		g.forgiven, g.last = g.forgiven.Add(tryInterval), given
		p.guessers[client] = g
	}
	return wait
}

// clientOf gives an IPv4 address, or the /64 of an IPv6 address, since one host can use all of that.
func clientOf(remote string) netip.Prefix {
	address, _ := netip.ParseAddrPort(remote)
	ip := address.Addr().Unmap()
	client, _ := ip.Prefix(min(ip.BitLen(), 64))
	return client
}
