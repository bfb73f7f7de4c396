// Package redis_test checks the Redis port against redis-server and against real
// clients. Its tests need the build tag integration, and redis-server,
// redis-tools, python3-redis, nodejs and npm.
package redis_test
