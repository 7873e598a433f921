from deployments import wait_until

from hushcount.device.errors import ServiceError
from hushcount.operations.sending import send
from hushcount.services.config import AppConfig


def test_send_says_that_the_cap_has_stopped_collection(make_live):
    live = make_live(window=1)
    live.configure("shuffler", epsilon_cap=20)  # One window, at 4 + 2 × 8.
    live.start("shuffler")
    config = AppConfig.load(live.folder / "app")

    def stopped():
        try:
            send(config, [live.frequency], ["x"], 5, 0, lambda _: None)
        except ServiceError as error:
            return str(error)

    assert "cap is spent, so collection has stopped" in wait_until(stopped)
    assert "cap is spent, so collection has stopped" in stopped()
