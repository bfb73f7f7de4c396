package rig

import (
	"context"
	"fmt"
	"strconv"
	"strings"
)

func (c *Cluster) count(ctx context.Context) (total Counters, err error) {
	if c.Cluster != nil {
		return c.scrape(ctx)
	}
	one := c.endpoint()
	for _, addr := range one.Addrs {
		one.Addrs = []string{addr}
		status, err := one.Status(ctx)
		if err != nil {
			return total, err
		}
		total.FastWrites += float64(status.Counters.FastWrites)
		total.SlowWrites += float64(status.Counters.SlowWrites)
	}
	return total, nil
}

// scrape adds up the metrics of the serve processes.
func (c *Cluster) scrape(ctx context.Context) (total Counters, err error) {
	series := map[string]*float64{
		`rmwpaxos_requests_total{outcome="fast_write"}`: &total.FastWrites,
		`rmwpaxos_requests_total{outcome="slow_write"}`: &total.SlowWrites,
		"rmwpaxos_loop_wait_seconds_total":              &total.LoopWait,
		"rmwpaxos_datagrams_sent_total{":                &total.Sent.Datagrams,
		"rmwpaxos_datagrams_received_total{":            &total.Received.Datagrams,
		"rmwpaxos_sent_bytes_total{":                    &total.Sent.Bytes,
		"rmwpaxos_received_bytes_total{":                &total.Received.Bytes,
	}
	for name, addr := range c.profiles() {
		page, err := fetch(ctx, "http://"+addr+"/metrics", 0)
		if err != nil {
			return total, err
		}
		for prefix, sum := range series {
			samples := strings.Split(string(page), "\n"+prefix)[1:]
			// An earlier release has one loop, and is measured for comparison.
			if len(samples) == 0 && sum != &total.LoopWait {
				return total, fmt.Errorf("replica %s has no metric %s", name, prefix)
			}
			for _, sample := range samples {
				line, _, _ := strings.Cut(sample, "\n")
				value, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
				if err != nil {
					return total, err
				}
				*sum += value
			}
		}
	}
	total.All = total.Sent
	return total, nil
}
