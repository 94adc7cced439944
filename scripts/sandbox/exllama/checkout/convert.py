"""Stands in for ExLlamaV3's converter: the same flags, lines and files, with no GPU and meaningless weights."""

from exllamav3.conversion.convert_model import parser
from exllamav3.conversion.job import RejectedError, prepare
from exllamav3.conversion.orders import Orders
from exllamav3.conversion.run import run

if __name__ == "__main__":
    arguments = parser.parse_args()
    try:
        job = prepare(arguments)
    except RejectedError as error:
        # As upstream, this exits 0.
        print(f" !! Error: {error}")
    else:
        run(job, Orders(job))
