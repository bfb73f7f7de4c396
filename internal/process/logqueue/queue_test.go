package logqueue

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipe takes lines only once it is open, and fails while it is broken.
type pipe struct {
	open   chan struct{}
	broken bool
	strings.Builder
}

func (p *pipe) Write(line []byte) (int, error) {
	if <-p.open; p.broken {
		return 0, io.ErrClosedPipe
	}
	return p.Builder.Write(line)
}

func blocked(level slog.Leveler) (*pipe, *Queue) {
	p := &pipe{open: make(chan struct{})}
	return p, New(slog.New(slog.NewTextHandler(p, &slog.HandlerOptions{Level: level})))
}

func wantDropped(t *testing.T, q *Queue, lines uint64, stuck bool) {
	t.Helper()
	synctest.Wait()
	if gotLines, gotStuck := q.Dropped(); gotLines != lines || gotStuck != stuck {
		t.Fatalf("dropped %d, stuck %t; want %d, %t", gotLines, gotStuck, lines, stuck)
	}
}

func TestLinesBeyondTheQueueAreDroppedCountedAndAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, q := blocked(slog.LevelInfo)
		log := q.Logger().With("replica", "a")
		log.Info("line", "n", 0)
		wantDropped(t, q, 0, false)
		time.Sleep(2 * stuckAfter)
		wantDropped(t, q, 0, true)
		for n := range capacity + 7 {
			log.Debug("unwanted")
			log.Info("line", "n", n+1)
		}
		wantDropped(t, q, 7, true)

		close(p.open)
		wantDropped(t, q, 7, false)
		lines := strings.Split(strings.TrimSpace(p.String()), "\n")
		if len(lines) != capacity+2 || !strings.HasSuffix(lines[capacity+1], "lines=7") {
			t.Fatalf("%d lines, ending with %s", len(lines), lines[len(lines)-1])
		}
		for n, line := range lines[:capacity+1] {
			if !strings.HasSuffix(line, fmt.Sprint("replica=a n=", n)) {
				t.Fatalf("line %d is %s", n, line)
			}
		}
	})
}

func TestLinesThatFailAreCountedToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, q := blocked(slog.LevelError)
		p.broken = true
		close(p.open)
		q.Logger().Error("lost")
		wantDropped(t, q, 1, true)
		p.broken = false
		q.Logger().Error("kept")
		wantDropped(t, q, 1, false)
		if !strings.Contains(p.String(), "lines=1") {
			t.Error(p.String())
		}
	})
}

func TestALowerLevelTakesEffect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var level slog.LevelVar
		p, q := blocked(&level)
		close(p.open)
		q.Logger().Debug("before")
		synctest.Wait()
		level.Set(slog.LevelDebug)
		q.Logger().Debug("after")
		q.Close()
		if text := p.String(); strings.Contains(text, "before") || !strings.Contains(text, "after") {
			t.Error(text)
		}
	})
}

func TestCloseFlushesWithinABound(t *testing.T) {
	for delay, lines := range map[time.Duration]int{flushTime / 2: 2, time.Hour: 1} {
		synctest.Test(t, func(t *testing.T) {
			p, q := blocked(slog.LevelInfo)
			time.AfterFunc(delay, func() { close(p.open) })
			q.Logger().Info("first")
			q.Logger().Info("last")
			start := time.Now()
			q.Close()
			if waited := time.Since(start); waited != min(delay, flushTime) {
				t.Errorf("Close waited %v for a log that took %v", waited, delay)
			}
			q.Logger().Info("too late")
			time.Sleep(2 * delay)
			synctest.Wait()
			if strings.Count(p.String(), "\n") != lines {
				t.Errorf("a log that took %v has %s", delay, p.String())
			}
		})
	}
}
