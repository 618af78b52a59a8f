//go:build console

package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

const browserPatience = time.Minute

// browser drives one tab of headless Chromium over the DevTools pipe.
// A browser library would take longer to compile than these tests take to run.
type browser struct {
	t          *testing.T
	process    *child.Process
	send, read *os.File
	replies    *bufio.Reader
	session    string
	lastID     int
	// complaints holds script errors and breaches of the content policy.
	complaints []string
}

type object = map[string]any

func openBrowser(t *testing.T, url string) *browser {
	theirIn, send, err := os.Pipe()
	require.NoError(t, err)
	read, theirOut, err := os.Pipe()
	require.NoError(t, err)
	profile := t.TempDir()
	cmd := exec.Command(cmp.Or(os.Getenv("CHROMIUM"), "chromium"), "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--hide-scrollbars")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	b := &browser{t: t, send: send, read: read, replies: bufio.NewReader(read)}
	b.process, err = child.Start(cmd, filepath.Join(profile, "output.txt"))
	_, _ = theirIn.Close(), theirOut.Close()
	require.NoError(t, err, "install chromium, or name it in $CHROMIUM")
	t.Cleanup(func() {
		b.process.Kill()
		_, _ = send.Close(), read.Close()
	})
	target := b.call("Target.createTarget", object{"url": "about:blank"}).TargetID
	b.session = b.call("Target.attachToTarget", object{"targetId": target, "flatten": true}).SessionID
	b.call("Runtime.enable", object{})
	b.call("Log.enable", object{})
	b.resize(1280, 900)
	b.call("Page.navigate", object{"url": url})
	return b
}

// answer has the fields that are needed of any method's result.
type answer struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value json.RawMessage }
	ExceptionDetails    json.RawMessage
}

func (b *browser) call(method string, params object) answer {
	b.t.Helper()
	b.lastID++
	message := object{"id": b.lastID, "method": method, "params": params}
	if b.session != "" {
		message["sessionId"] = b.session
	}
	text, err := json.Marshal(message)
	require.NoError(b.t, err)
	_, err = b.send.Write(append(text, 0))
	require.NoError(b.t, err)
	require.NoError(b.t, b.read.SetReadDeadline(time.Now().Add(browserPatience)))
	for {
		text, err := b.replies.ReadBytes(0)
		if err != nil {
			require.NoError(b.t, err, b.process.LogTail())
		}
		var reply struct {
			ID     int
			Method string
			Params struct {
				Entry struct{ Source, Level string }
			}
			Result answer
			Error  json.RawMessage
		}
		require.NoError(b.t, json.Unmarshal(text[:len(text)-1], &reply))
		if entry := reply.Params.Entry; reply.Method == "Runtime.exceptionThrown" || entry.Level == "error" && entry.Source != "network" {
			b.complaints = append(b.complaints, string(text))
		}
		if reply.ID == b.lastID {
			require.Empty(b.t, string(reply.Error)+string(reply.Result.ExceptionDetails), "%s %v", method, params)
			return reply.Result
		}
	}
}

// await returns the value of a script, as JSON, once it is truthy.
func (b *browser) await(script string) string {
	b.t.Helper()
	evaluate := func(script string) string {
		return string(b.call("Runtime.evaluate", object{"expression": script, "returnByValue": true}).Result.Value)
	}
	for deadline := time.Now().Add(browserPatience); time.Now().Before(deadline); time.Sleep(30 * time.Millisecond) {
		if value := evaluate("(" + script + ") || undefined"); value != "" {
			return value
		}
	}
	require.FailNow(b.t, "never true: "+script, "%s\n%v", evaluate("document.body.innerText"), b.complaints)
	return ""
}

func visibleWith(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%s)].find(e => e.checkVisibility() && !e.disabled && e.innerText.includes(%s))", strconv.Quote(selector), strconv.Quote(text))
}

// see waits for a visible element with that text in it.
func (b *browser) see(selector, text string) {
	b.t.Helper()
	b.await("!!" + visibleWith(selector, text))
}

// click presses the mouse on such an element, so that it fails on one that is covered.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	var at struct{ X, Y float64 }
	require.NoError(b.t, json.Unmarshal([]byte(b.await(`(e => {
		e?.scrollIntoView({block: "nearest"});
		const box = e?.getBoundingClientRect();
		return e && {x: box.x + box.width / 2, y: box.y + box.height / 2};
	})(`+visibleWith(selector, text)+")")), &at))
	for _, event := range []string{"mousePressed", "mouseReleased"} {
		b.call("Input.dispatchMouseEvent", object{"type": event, "x": at.X, "y": at.Y, "button": "left", "clickCount": 1})
	}
}

func (b *browser) fill(selector, text string) {
	b.t.Helper()
	b.click(selector, "")
	b.call("Input.insertText", object{"text": text})
}

func (b *browser) resize(width, height int) {
	b.call("Emulation.setDeviceMetricsOverride", object{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

// shoot saves the whole page, if $SCREENSHOTS names a directory.
func (b *browser) shoot(name string) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		clip := json.RawMessage(b.await("{x: 0, y: 0, scale: 1, width: innerWidth, height: document.documentElement.scrollHeight}"))
		png := b.call("Page.captureScreenshot", object{"clip": clip, "captureBeyondViewport": true}).Data
		require.NoError(b.t, os.WriteFile(filepath.Join(dir, name+".png"), png, 0o600))
	}
}
