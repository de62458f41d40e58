//go:build !linux

package capture

import (
	"context"
	"errors"
)

func listen(context.Context, LiveConfig) (Source, error) {
	return nil, errors.New("capturing on an interface needs Linux; here, use `tcpdump -i NAME -U -w - | sbiscope ingest -`")
}
