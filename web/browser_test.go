package web

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// browser is a tab of Chromium. Anything that it logs as an error or a warning fails the test.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(need(t, "chromium", "chromium-browser", "google-chrome")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.WindowSize(1280, 1000),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.WSURLReadTimeout(patience))
	ctx, stop := context.WithTimeout(context.Background(), 4*patience)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			// The refusal of a bad upload is the one error that a test asks for.
			asked := strings.HasSuffix(message.URL, "/api/v1/sources") && strings.Contains(message.Text, "400")
			if message.Type != chromedp.ConsoleDebug && message.Type != chromedp.ConsoleInfo && !asked {
				t.Errorf("the console says: %s (%s)", message.Text, message.URL)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stop()
		listening.Wait()
	})
	return &browser{t, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) visit(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	check(b.t, err)
	return value
}

// until waits for a condition on a loaded page, also across a navigation.
func (b *browser) until(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState === "complete" && Boolean(`+condition+`)`)); holds {
			return
		}
	}
	b.t.Fatalf("gave up waiting for %s at %s", condition, evaluate[string](b, `location + "\n" + document.body.innerText`))
}

func element(selector string) string {
	return "document.querySelector(" + strconv.Quote(selector) + ")"
}

// see waits until an element holds a text.
func (b *browser) see(selector, text string) {
	b.t.Helper()
	b.until(element(selector) + `?.textContent.replace(/\s+/g, " ").includes(` + strconv.Quote(text) + ")")
}

// point gives the place on the screen that lies at a share of an element's width, and in the middle of its height.
func (b *browser) point(selector string, share float64) (x, y float64) {
	b.t.Helper()
	b.until(element(selector))
	at := evaluate[[2]float64](b, fmt.Sprintf(`(e => {
		e.scrollIntoView({block: "center"});
		const box = e.getClientRects()[0];
		return [box.left + box.width * %v, box.top + box.height / 2];
	})(%s)`, share, element(selector)))
	return at[0], at[1]
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.MouseClickXY(b.point(selector, 0.5)))
}

// drag moves the mouse across an element, between two shares of its width.
func (b *browser) drag(selector string, from, to float64) {
	b.t.Helper()
	start, y := b.point(selector, from)
	end, _ := b.point(selector, to)
	held := func(p *input.DispatchMouseEventParams) { p.Buttons = 1 }
	b.do(chromedp.MouseEvent(chromedp.MousePressed, start, y, chromedp.ButtonLeft, chromedp.ClickCount(1)),
		chromedp.MouseEvent(chromedp.MouseMoved, end, y, chromedp.ButtonLeft, held),
		chromedp.MouseEvent(chromedp.MouseReleased, end, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}
