// libstdc++ makes this wait as a raw futex call, with a deadline on the monotonic clock.
#include <future>
#include <thread>

int main()
{
    std::promise<int> never;
    std::this_thread::sleep_for(std::chrono::hours(1));
    return never.get_future().wait_for(std::chrono::hours(1)) != std::future_status::timeout;
}
